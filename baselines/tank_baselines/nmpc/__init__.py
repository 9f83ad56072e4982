"""Offset-free nonlinear MPC for any plant. Needs CasADi."""
