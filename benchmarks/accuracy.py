"""The default learner against nested Monte Carlo: three seeds of the paper's case, then the hard and desk cases."""

import time

import numpy as np
import torch

from benchmarks.measure import process_of
from hiersim_dist.learning.allocation import whole_shard
from hiersim_dist.learning.backward import Backward
from hiersim_dist.simulation.streams import Purpose, stream
from hiersim_dist.validation.estimates import estimate
from hiersim_dist.validation.samples import Request, Samples
from hiersim_dist.xva.inner import InnerPaths
from hiersim_dist.xva.process import XvaProcess

STEPS, STATES, INNER, SEED = (5, 25, 50, 75), 1024, 2048, 99
AT_DATES = {"default_time": "next_date"}  # as in the paper, whose figures stand beside these


def learned(name: str, process: XvaProcess, down_to: int) -> dict:
    start = time.perf_counter()
    backward = Backward(process, whole_shard(process))
    simulated = time.perf_counter()
    models = {step: backward.learn(step) for step in range(process.job.steps, down_to - 1, -1)}
    print(f"{name}: simulation {simulated - start:.0f} s, training {time.perf_counter() - simulated:.0f} s", flush=True)
    return models


def against_nested(runs: dict[str, XvaProcess], steps: tuple[int, ...] = STEPS) -> dict[str, dict]:
    """Prints each run's errors on the same nested values, which depend on the case alone. Returns the models."""
    models, first = (
        {name: learned(name, process, min(steps)) for name, process in runs.items()},
        next(iter(runs.values())),
    )
    for step in steps:
        request = Request("nested", step, range(STATES), INNER, SEED)
        paths, scene = first.fresh_scene(request)
        alive = first.alive(scene, paths, draws=16, purpose=Purpose.STATES, seed=SEED)
        labels = (
            torch.einsum(
                "cpg,cdp->gdp", InnerPaths(first, scene, paths, request).default_losses()["cva"], alive.float()
            )
            .cpu()
            .numpy()
        )
        for name, process in runs.items():
            e = estimate(Samples(process.values(models[name][step], scene, alive)["cva"].cpu().numpy(), labels))
            print(
                f"{name}, {first.job.times[step]:g}y: raw {e['raw_error']:.2%}, noise {e['noise']:.2%}, less noise "
                f"{e['error']:.2%} [{e['low']:.2%}, {e['high']:.2%}], point-wise {e['pointwise_error']:.1%}",
                flush=True,
            )
    return models


def client_eight(process: XvaProcess, models: dict) -> None:
    paths = torch.arange(65536, device=process.device)
    for scene in process.engine.walk(paths, stream=stream(Purpose.PROFILE), seed=SEED, ahead=True):
        if (step := scene.state.step) in (25, 50):
            alive = process.alive(scene, paths, draws=1, purpose=Purpose.PROFILE, seed=SEED)
            values = (process.client_values(models[step], scene)[7] * alive[7, 0]).cpu().numpy()
            print(f"C8 at {step / 10:g}y: mean {values.mean():.1f}, 99% quantile {np.quantile(values, 0.99):.1f}")


def main() -> None:
    seeds = {f"paper's case, seed {seed}": process_of(seed=seed, **AT_DATES) for seed in range(3)}
    name = next(iter(seeds))
    client_eight(seeds[name], against_nested(seeds)[name])
    against_nested({"hard case": process_of(case="hard", **AT_DATES)})
    against_nested({"desk case": process_of(case="desk", **AT_DATES)}, steps=(50,))
