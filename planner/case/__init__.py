"""What a user writes: the case file, its profiles and its network."""
