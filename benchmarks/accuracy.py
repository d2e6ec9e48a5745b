"""The default learner against nested Monte Carlo: the paper's case, also with preset=precise, then hard and desk."""

import time

import numpy as np
import torch
import yaml

from benchmarks.measure import process_of
from hiersim_dist.learning.allocation import whole_shard
from hiersim_dist.learning.backward import Backward
from hiersim_dist.settings import CASES
from hiersim_dist.simulation.streams import Purpose
from hiersim_dist.validation.samples import Request
from hiersim_dist.validation.tables import Results
from hiersim_dist.xva.inner import FreshStates, InnerPaths
from hiersim_dist.xva.process import XvaProcess

STEPS, STATES, INNER, SEED = (25, 50, 75, 90), 1024, 1024, 7


def learned(name: str, process: XvaProcess, down_to: int) -> dict:
    start = time.perf_counter()
    backward = Backward(process, whole_shard(process))
    simulated = time.perf_counter()
    models = {step: backward.learn(step) for step in range(process.job.steps, down_to - 1, -1)}
    print(f"{name}: simulation {simulated - start:.0f} s, training {time.perf_counter() - simulated:.0f} s", flush=True)
    return models


def against_nested(runs: dict[str, XvaProcess], steps: tuple[int, ...] = STEPS, inner: int = INNER) -> dict[str, dict]:
    """Prints each run's errors on the same nested values, which depend on the case alone. Returns the models."""
    models = {name: learned(name, process, min(steps)) for name, process in runs.items()}
    first = next(iter(runs.values()))
    for step in steps:
        request = Request("nested", step, range(STATES), inner, SEED)
        paths, scene = first.fresh_scene(request)
        alive = first.alive(scene, paths, draws=16, purpose=Purpose.STATES, seed=SEED)
        nested = InnerPaths(first, scene, paths, request)
        for name, process in runs.items():
            book = process.book_values(models[name][step], scene, alive)
            samples = FreshStates(process, models[name].get, request, nested, book, alive).default_loss_samples("cva")
            (e,) = Results.of({request: {"cva": samples}}, first.job.times).errors
            print(
                f"{name}, {e['time']:g}y: {e['error']:.2%} [{e['low']:.2%}, {e['high']:.2%}]; "
                f"raw {e['raw_error']:.2%}, noise {e['noise']:.2%}, point-wise {e['pointwise_error']:.1%}",
                flush=True,
            )
            if samples.clients:
                print(f"  {e['material_clients']} material clients: median {e['median_client_error']:.2%}, ", end="")
                print(f"worst {e['worst_client_error']:.2%}")
    return models


def client_eight(process: XvaProcess, models: dict) -> None:
    paths = torch.arange(65536, device=process.device)
    for scene in process.engine.walk(process.engine.source(paths, Purpose.PROFILE, SEED)):
        if (step := scene.state.step) in (25, 50):
            alive = process.alive(scene, paths, draws=1, purpose=Purpose.PROFILE, seed=SEED)
            values = (process.client_values(models[step], scene)[7] * alive[7, 0]).cpu().numpy()
            print(f"C8 at {step / 10:g}y: mean {values.mean():.1f}, 99% quantile {np.quantile(values, 0.99):.1f}")


def main() -> None:
    precise = yaml.safe_load((CASES.parent / "preset" / "precise.yaml").read_text())
    runs = {f"paper, seed {seed}": process_of(seed=seed) for seed in (1, 2)} | {
        "precise": process_of(seed=1, **precise)
    }
    name = next(iter(runs))
    client_eight(runs[name], against_nested(runs)[name])
    for case in ("hard", "desk"):
        against_nested({case: process_of(case=case, seed=1)}, steps=(50, 90))
