"""The driver's own share of `exposure` on a million swaps, against the last release: its CPU time and what it receives.

Each side runs this file as its driver, in a process of its own. So the top of the file imports nothing of hiersim's.
"""

import json
import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

_FEW_PATHS, _MORE_PATHS = 512, 6144  # two tasks, and then three; in the release each returns all its sums
_MOST_CPU_SHARE = 1 / 3


def _measure_here(settings: dict[str, Any]) -> dict[str, float]:
    """Runs `exposure`, and returns this process's CPU seconds and the bytes of all that it fetched from Ray."""
    from hiersim_dist.cluster import embedded

    os.environ.update(embedded.QUIET | embedded.NEVER_BY_ITSELF)
    import ray

    import hiersim_dist as hs

    sizes, fetch = [], ray.get

    def counting(*handles: Any, **options: Any) -> Any:
        values, buffers = fetch(*handles, **options), []
        sizes.append(len(pickle.dumps(values, 5, buffer_callback=buffers.append)))
        sizes.extend(memoryview(buffer).nbytes for buffer in buffers)
        return values

    ray.get = counting
    summary = hs.exposure(**settings).summary
    return {"seconds": time.process_time(), "bytes": sum(sizes), "cva": summary["cva"]["value"]}


def driver_usage(files: dict[str, str], paths: int, environment: Mapping[str, str]) -> dict[str, float]:
    from benchmarks.measure import scratch

    settings = files | {"paths": paths, "workers": 2, "threads": 1, "device": "cpu"}
    with tempfile.TemporaryDirectory(dir=scratch()) as out:
        command = [sys.executable, "-P", "-W", "ignore", __file__, json.dumps(settings | {"out": out})]
        done = subprocess.run(command, env=environment, cwd=scratch(), stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def main() -> None:
    from benchmarks.bank import million_swaps
    from benchmarks.measure import RELEASE, released

    files, here = million_swaps(), os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    found = {}
    for name, environment, paths in [
        ("ours", here, _FEW_PATHS),
        (f"release {RELEASE}", released(), _FEW_PATHS),
        ("ours", here, _MORE_PATHS),
    ]:
        usage = found[name, paths] = driver_usage(files, paths, environment)
        print(
            f"{name}, {paths:,} paths: the driver used {usage['seconds']:.1f} s of CPU and received "
            f"{usage['bytes']:,} bytes; CVA {usage['cva']:,.0f}",
            flush=True,
        )
    ours, theirs, more = found.values()
    share = ours["seconds"] / theirs["seconds"]
    print(f"the driver's CPU time: {share:.2f} of the release's, against a target of {_MOST_CPU_SHARE:.2f}")
    growth = more["bytes"] - ours["bytes"]
    print(f"{_MORE_PATHS // _FEW_PATHS} times the paths add {growth:,} bytes to what it receives")


if __name__ == "__main__":
    print(json.dumps(_measure_here(json.loads(sys.argv[1]))))
