"""The keys of a case file, their ranges, and the presets."""
