"""Tables, clocks and result folders. Nothing here knows of microgrids."""
