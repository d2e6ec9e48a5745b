"""Timing, memory and the printing of ratios."""

import atexit
import contextlib
import os
import platform
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import psutil
import torch

from hiersim_dist.cluster import hardware as machine
from hiersim_dist.commands.prepare import prepare
from hiersim_dist.settings import RunSettings
from hiersim_dist.store.runfolder import Run
from hiersim_dist.xva.process import XvaProcess

RELEASE = "a7eea22"
DEVICE = torch.device("cuda", 0) if machine.gpus() and torch.cuda.is_available() else torch.device("cpu")


def hardware() -> str:
    name = platform.processor()
    with contextlib.suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        name = next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    gpu = torch.cuda.get_device_name(DEVICE) if DEVICE.type == "cuda" else "no GPU"
    memory = psutil.virtual_memory().total / 2**30
    return f"{name}, {machine.cores()} cores, {memory:.0f} GB, {gpu}, torch {torch.__version__}"


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    if DEVICE.type == "cuda":
        torch.cuda.synchronize()
    return time.perf_counter() - start


def ratio(name: str, ours: list[float], baseline: list[float], *, against: str, unit: str = "s") -> None:
    """Prints baseline / ours over repeats that were taken in turn, so that both met the same noise."""
    ratios = sorted(b / a for a, b in zip(ours, baseline))
    print(
        f"{name}: {statistics.median(ratios):.3g}x (from {ratios[0]:.3g} to {ratios[-1]:.3g} over {len(ratios)}); "
        f"{statistics.median(ours):.3g} {unit} against {statistics.median(baseline):.3g} {unit} for {against}",
        flush=True,
    )


@dataclass(frozen=True)
class Usage:
    seconds: float
    gigabytes: float  # the peak of all processes together, shared pages counted once
    lines: list[tuple[float, str]]  # of its progress, each with the seconds since the command began

    def when(self, start: str) -> float:
        return next(moment for moment, line in self.lines if line.startswith(start))


def started(*arguments: object, environment: Mapping[str, str]) -> psutil.Popen:
    """`hiersim ...` as a user would run it, with its progress on `stderr`."""
    environment = {name: value for name, value in environment.items() if name != "OPENBLAS_NUM_THREADS"}
    words = [sys.executable, "-P", "-m", "hiersim_dist", *map(str, arguments)]
    # Ray's workers import from the working folder first, which in the checkout would hide the release's code.
    return psutil.Popen(
        words, cwd=scratch(), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, env=environment
    )


def command(*arguments: object, environment: Mapping[str, str] = os.environ) -> Usage:
    start, peak, pause = time.perf_counter(), 0, 1.0
    process = started(*arguments, environment=environment)
    with ThreadPoolExecutor(1) as pool:
        reading = pool.submit(lambda: [(time.perf_counter() - start, line) for line in process.stderr])
        while not wait([reading], pause).done:
            asked = time.perf_counter()
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(p.memory_full_info().pss for p in [process, *process.children(recursive=True)]))
            pause = max(1.0, 30 * (time.perf_counter() - asked))  # looking must not slow the job
    if process.wait():
        raise RuntimeError("".join(line for _, line in reading.result()))
    return Usage(time.perf_counter() - start, peak / 2**30, reading.result())


def process_of(**settings: Any) -> XvaProcess:
    return prepare(RunSettings.of(**settings).with_learner_defaults()).job().on(DEVICE)


def run(
    *arguments: object, command_name: str = "run", environment: Mapping[str, str] = os.environ
) -> tuple[Usage, Run]:
    """A command's cost and its results, in a folder that lasts as long as the benchmark."""
    out = tempfile.mkdtemp(dir=scratch())
    return command(command_name, *arguments, f"out={out}", environment=environment), Run(out)


@cache
def scratch() -> str:
    folder = tempfile.mkdtemp(prefix="hiersim-bench-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@cache
def released() -> dict[str, str]:
    """An environment in which commands run the last release's code, taken from this checkout's history."""
    folder = tempfile.mkdtemp(dir=scratch())
    archive = subprocess.run(["git", "archive", RELEASE, "hiersim_dist"], capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
    return {**os.environ, "PYTHONPATH": folder}


def errors(rows: list[dict[str, Any]], **only: Any) -> str:
    chosen = [row for row in rows if all(row[key] == value for key, value in only.items())]
    return "; ".join(f"{r['time']:g}y {r['error']:.2%} [{r['low']:.2%}, {r['high']:.2%}]" for r in chosen)
