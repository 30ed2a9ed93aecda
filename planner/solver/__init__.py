"""HiGHS behind a Pyomo model that grows. Nothing here knows of microgrids."""
