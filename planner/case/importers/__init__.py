"""Cases started from other tools' networks."""
