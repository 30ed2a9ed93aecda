"""The planning model, one file for each family of constraints."""
