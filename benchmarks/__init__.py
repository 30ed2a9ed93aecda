"""Speed, as ratios measured within one run. `python -m benchmarks --help` lists them."""
