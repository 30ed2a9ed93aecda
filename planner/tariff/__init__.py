"""A utility's tariff: its URDB file, its tiers, and its prices on a calendar."""
