"""The `phasor` model: each unit on its own bus, with losses, reactive power and voltage."""
