"""Simulate islanding in every hour of a schedule, and judge it."""
