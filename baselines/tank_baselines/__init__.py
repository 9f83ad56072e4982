"""The classical laws, a module for each paper. `tank_gym` finds them through entry points."""
