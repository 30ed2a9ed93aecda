"""Slow, independent checks of the engine. They never give a verdict."""
