"""From a table to a series: its clock, its intervals, and its hourly values."""
