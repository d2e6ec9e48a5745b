"""Small cases, and ways to run the engine in the test's own process."""

import itertools
import subprocess
import sys
from pathlib import Path

import numpy as np
import torch

from hiersim_dist.commands.prepare import prepare
from hiersim_dist.learning.backward import Backward
from hiersim_dist.learning.rows import Shard
from hiersim_dist.settings import RunSettings
from hiersim_dist.simulation.streams import Purpose

CPU = torch.device("cpu")
DATA = Path(__file__).parent / "data"
ROOT = Path(__file__).parent.parent
HIERSIM = str(Path(sys.executable).parent / "hiersim")
HEADER = "id,type,client,currency,notional,direction,start,maturity,frequency,fixed_rate"
SMALL_MARKET = """\
reference_currency: EUR
currencies:
  EUR:
    rate: {initial: 0.02, reversion: 0.2, mean: 0.03, vol: 0.01}
  USD:
    rate: {initial: 0.04, reversion: 0.1, mean: 0.03, vol: 0.015}
    fx: {spot: 0.9, vol: 0.15}
bank:
  spread: {initial: 0.01, reversion: 0.5, mean: 0.02, vol: 0.05}
clients:
  A: {intensity: {initial: 0.05, reversion: 0.5, mean: 0.06, vol: 0.1}, recovery: 0.4}
  B: {intensity: {initial: 0.1, reversion: 0.3, mean: 0.08, vol: 0.15}, recovery: 0.25}
  Idle: {hazard: 0.02, recovery: 0.4}
correlations:
  - [rate.USD, fx.USD, -0.4]
  - [rate.EUR, intensity.A, 0.3]
"""
BANK_MARKET = SMALL_MARKET.replace(
    "bank:\n", "bank:\n  intensity: {initial: 0.03, reversion: 0.4, mean: 0.04, vol: 0.1}\n  recovery: 0.3\n"
)
SMALL_BOOK = f"""\
{HEADER}
T1,swap,A,EUR,1000000,pay,0,4,0.5,par
T2,swap,A,USD,500000,receive,0,3,0.25,0.035
T3,swap,B,USD,2000000,pay,0.3,3.9,0.6,0.03
"""


def write_case(folder, market, book):
    folder.mkdir(exist_ok=True)
    (folder / "market.yaml").write_text(market)
    (folder / "book.csv").write_text(book)
    return {"market": str(folder / "market.yaml"), "book": str(folder / "book.csv")}


def process_of(**settings):
    return prepare(RunSettings.of(**settings).with_learner_defaults()).job().on(CPU)


def shard_of(process, rank=0, ranks=1):
    return Shard.of(paths=process.job.paths, batches=process.job.batches, rank=rank, ranks=ranks, device=CPU)


def learned(process, down_to=0):
    """Each date's models."""
    backward = Backward(process, shard_of(process))
    return {step: backward.learn(step) for step in range(process.job.steps, down_to - 1, -1)}


def scenes(process, paths, **options):
    return process.engine.walk(process.engine.source(torch.arange(paths), Purpose.TRAINING, 0), **options)


def scene_at(process, paths, step, **options):
    return next(itertools.islice(scenes(process, paths, **options), step, None))


def exposure_of(**settings):
    """(summary, table as a DataFrame-like dict of [client, date] arrays)."""
    process = process_of(**settings)
    sums, names = (
        process.exposure(range(process.job.paths)),
        [c.name for c in process.job.case.market.clients],
    )
    table = sums.table(names, process.job.times)
    columns = {k: table[k].to_numpy().reshape(len(names), -1) for k in ("mean_mtm", "epe", "ene", "pfe")}
    return sums.summary(names), columns


def assert_mean(samples, expected, errors=3.5, slack=0.0):
    """The mean along the last axis is within so many standard errors."""
    samples = np.asarray(samples, float)
    stderr = samples.std(-1, ddof=1) / np.sqrt(samples.shape[-1])
    gap = np.abs(samples.mean(-1) - expected)
    assert np.all(gap <= errors * stderr + slack), (samples.mean(-1), expected, stderr)


def hiersim(*arguments, **options):
    return subprocess.run([HIERSIM, *map(str, arguments)], capture_output=True, text=True, timeout=400, **options)
