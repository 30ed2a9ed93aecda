"""The feeder: its voltages for given currents, and its power flow."""
