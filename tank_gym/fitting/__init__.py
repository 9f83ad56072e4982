"""Fitting a plant to a measured log."""
