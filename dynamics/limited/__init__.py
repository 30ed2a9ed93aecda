"""One frequency, with each valve and converter held within its limits."""
