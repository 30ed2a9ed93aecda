"""A fixed fleet through a day, a month or the year."""
