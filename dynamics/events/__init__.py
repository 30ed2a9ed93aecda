"""What can happen to an island, as timed actions, and the limits that it must keep."""
