"""One file for each kind of unit or load. `catalogue.py` lists them."""
