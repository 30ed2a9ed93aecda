"""The planning model as plain Pyomo algebra, one file for each family of constraints."""
