"""Speed as ratios against baselines in the same run. `python -m benchmarks --help` lists them."""
