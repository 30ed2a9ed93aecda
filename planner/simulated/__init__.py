"""A fleet's hours in simulation: whether they pass each event, and tangents to what they miss."""
