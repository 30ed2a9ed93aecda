"""The six planning methods. Each takes a problem, a gap and a watch, and gives a `Result`."""
