"""Results of REopt, HOMER and PyPSA, turned into a table of our own schedule columns."""
