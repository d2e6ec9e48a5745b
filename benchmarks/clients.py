"""Each client's learned CVA at mid-life on generated banks, against nested Monte Carlo with its noise taken out."""

import hiersim_dist as hs
from benchmarks.accuracy import against_nested
from benchmarks.measure import process_of, scratch

BANKS = {1: 50, 2: 75, 3: 100}  # seed: clients. The learner's settings were chosen on seed 100.


def main() -> None:
    for seed, clients in BANKS.items():
        files = hs.generate(clients=clients, seed=seed, out=f"{scratch()}/clients-{seed}")
        against_nested({f"{clients} clients, seed {seed}": process_of(**files, seed=seed)}, steps=(50,), inner=512)
