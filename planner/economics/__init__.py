"""Whether a plan pays, against its baselines."""
