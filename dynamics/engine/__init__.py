"""The compiled simulation of one event, on a feeder or with one frequency and no network."""
