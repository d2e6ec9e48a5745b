"""`risk` against `exposure`, and against ORE's adjoint at equal error."""

import importlib.util
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measure import DEVICE, ratio, run, seconds
from benchmarks.ore_risk import adjoint
from benchmarks.peer import FEW_PATHS, ORE_SCRAMBLES, OUR_SEEDS, REPEATS, SETTINGS, write_case
from hiersim_dist.cluster import hardware
from hiersim_dist.commands.load import load_inputs
from hiersim_dist.commands.risk import PreparedRisk
from hiersim_dist.sensitivity.calls import risk_calls
from hiersim_dist.sensitivity.results import Results
from hiersim_dist.settings import InputSettings, RiskSettings

ORE_PATHS, OUR_PATHS = 1024, 4096


def against_exposure(case: str, repeats: int) -> None:
    times = [
        [run(f"case={case}", command_name=name)[0].seconds for name in ("exposure", "risk")] for _ in range(repeats)
    ]
    ratio(f"{case}: risk over exposure", *map(list, zip(*times)), against="risk")


def write_one_set() -> dict[str, Path]:
    """`peer`'s swaps, all with one client, as ORE's adjoint takes them."""
    files = write_case()
    rows = [line.split(",") for line in files["book"].read_text().splitlines()]
    for row in rows[1:]:
        row[rows[0].index("client")] = "C1"
    files["book"].write_text("\n".join(map(",".join, rows)))
    return files


class Ours:
    """Curve and credit risk on one core, with all that is planned kept from call to call."""

    def __init__(self, files: dict[str, Path]) -> None:
        self._prepared = PreparedRisk.of(RiskSettings.of(**files, **SETTINGS, risks=["curve", "credit"]))
        self._prepared.moves.credits[1:] = []  # ORE has no recovery risk
        self._job = replace(self._prepared.planned()[0], shares=[])  # nor contributions
        self._process = self._job.on(DEVICE)

    def __call__(self, paths: int, seed: int) -> dict[str, float]:
        job: Any = self._job
        object.__setattr__(job.base, "settings", job.base.settings.model_copy(update={"seed": seed, "paths": paths}))
        results = Results(job.base.case, job.book, paths)
        for function, *arguments in risk_calls(job, []):
            results.add(function(self._process, *arguments))
        rows = results.sensitivities(self._prepared.quotes, ["curve", "credit"], {}).to_pylist()
        return {row["quote"]: row["value"] for row in rows if not row["client"]}


def against_ore() -> None:
    files = write_one_set()
    inputs, ours = load_inputs(InputSettings(**files)), Ours(files)
    ore = partial(adjoint, inputs.market, inputs.book)
    with ThreadPoolExecutor(hardware.cores()) as pool:  # these are not timed
        theirs = list(pool.map(lambda seed: ore(paths=ORE_PATHS, seed=seed)[1], range(1, ORE_SCRAMBLES + 1)))
    own = [ours(OUR_PATHS, seed) for seed in range(OUR_SEEDS)]
    buckets = sorted(set(theirs[0]) & set(own[0]))
    found = [np.array([[run.get(bucket, 0.0) for bucket in buckets] for run in runs]) for runs in (theirs, own)]
    their_error, our_error = (np.sqrt(each.var(0, ddof=1).mean()) for each in found)
    gap = np.abs(found[0].mean(0) - found[1].mean(0)).max() / np.abs(found[0].mean(0)).max()
    print(f"{len(buckets)} buckets, whose means differ by at most {gap:.2%} of the largest")
    if gap > 0.02:
        raise SystemExit("the two engines disagree, so a ratio would compare nothing")
    # By the square-root rule, ORE needs so many paths for our error.
    needed = round(ORE_PATHS * (their_error / our_error) ** 2)
    print(
        f"root-mean-square error: ORE {their_error:.4g} on {ORE_PATHS:,} paths, ours {our_error:.4g} on {OUR_PATHS:,}"
    )
    print(f"ORE needs {needed:,} paths for ours", flush=True)
    rounds = []
    for _ in range(REPEATS):
        few, many = (ore(paths=paths, seed=1)[0] for paths in (FEW_PATHS, ORE_PATHS))
        rounds.append((seconds(partial(ours, OUR_PATHS, 0)), (many - few) * needed / (ORE_PATHS - FEW_PATHS)))
    ratio("start-up aside", *map(list, zip(*rounds)), against="ORE's adjoint")


def main() -> None:
    if importlib.util.find_spec("ORE") is None:
        print("skipped: install the bench extra for ORE")
    else:
        against_ore()
    against_exposure("paper", REPEATS)
    against_exposure("quoted", 1)
