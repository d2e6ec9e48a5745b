"""Stepping against NumPy's and our own bare random numbers, and the cube's product against SGEMM."""

import numpy as np
import torch

from benchmarks.measure import DEVICE, process_of, ratio, seconds

PATHS, REPEATS = 4096, 5


def main() -> None:
    engine, paths = process_of(substeps=25).engine, torch.arange(PATHS, device=DEVICE)
    generator, buffer = np.random.default_rng(0), np.empty((28, PATHS), np.float32)

    def simulate() -> None:
        state = engine.simulator.start(PATHS)
        for step in range(100):
            state = engine.simulator.step(state, engine.simulator.shocks(paths, step=step, stream=0, seed=0))[0]

    def draw() -> None:
        for step in range(100):
            _ = engine.simulator.shocks(paths, step=step, stream=0, seed=0).normals

    def numpy_draw() -> None:
        for _ in range(100 * 25):
            generator.standard_normal(dtype=np.float32, out=buffer)

    simulate()
    ours, bare, numpy = map(list, zip(*([seconds(f) for f in (simulate, draw, numpy_draw)] for _ in range(REPEATS))))
    ratio("simulation at substeps=25", ours, numpy, against="NumPy drawing 28 normals a sub-step")
    ratio("stepping's share of its limit", ours, bare, against="our random numbers alone")

    def rate(rows: int, inner: int, columns: int) -> float:
        left, right = torch.rand(rows, inner, device=DEVICE), torch.rand(inner, columns, device=DEVICE)
        return seconds(lambda: [left @ right for _ in range(20)] and None) / (40e-12 * rows * inner * columns)

    cube, peak = map(list, zip(*((rate(2000, 128, 512), rate(1024, 1024, 1024)) for _ in range(REPEATS))))
    ratio("a bank's cube product, share of its limit", cube, peak, against="square SGEMM", unit="s/TFLOP")
