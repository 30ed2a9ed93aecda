"""Checks of a plan in independent engines: pandapower's AC power flow, and ANDES."""
