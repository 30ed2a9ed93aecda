"""Independent jobs on cores or clusters, with checkpoints to resume from."""
