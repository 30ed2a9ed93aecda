"""The result of planning: its decisions, their cost, their audit and their files."""
