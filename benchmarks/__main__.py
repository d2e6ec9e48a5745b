"""python -m benchmarks [NAME ...]"""

import argparse
import importlib
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

USUAL = ["peer", "release", "sobol", "launches", "launch_time", "weak_scaling", "ptx"]
LONG = [
    "convergence",
    "default_time",
    "accuracy",
    "clients",
    "paper_errors",
    "paper_table",
    "metrics",
    "reading",
    "ranks",
    "storage",
    "trades",
    "driver",
    "projection",
    "two_nodes",
    "scaling",
    "bank",
    "mixed",
    "xml_reading",
    "options",
    "risk",
    "bank_risk",
]


def main() -> None:
    parser = argparse.ArgumentParser(description="Prints each figure of the docs.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"by default {' '.join(USUAL)}; also {' '.join(LONG)}")
    names = parser.parse_args().names or USUAL
    if unknown := set(names) - {*USUAL, *LONG}:
        parser.error(f"no benchmark is called {', '.join(unknown)}")

    from benchmarks import measure
    from hiersim_dist.cluster.device import open_device, tune_process

    tune_process(1)
    open_device("auto", 0 if measure.DEVICE.type == "cuda" else None)
    print(measure.hardware())
    for name in names:
        print(f"\n== {name}", flush=True)
        importlib.import_module(f"benchmarks.{name}").main()


if __name__ == "__main__":
    main()
