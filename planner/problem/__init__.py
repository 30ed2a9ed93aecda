"""A case as arrays over chosen days, with their boundary conditions."""
