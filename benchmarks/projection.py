"""`exposure` on a million swaps and 4 million paths, on 1, 8 and 64 GPUs, worked out by arithmetic.

The host's times and all bytes are measured here, and the device's work is counted on the emulated GPU. Where this
machine has GPUs, or RAY_ADDRESS names a cluster that has, the job is then also timed on them.
"""

import heapq
import math
import os
import statistics
import threading
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch

from benchmarks.bank import million_swaps
from benchmarks.device_work import GPU, Work, counted
from benchmarks.host_times import Task, TimedCores, loading_seconds, through_the_store, timing
from benchmarks.launch_time import microseconds_a_launch
from benchmarks.measure import run, scratch
from hiersim_dist.cluster import hardware, nodes, runtime
from hiersim_dist.commands.exposure import exposure_calls
from hiersim_dist.commands.finish import finish, write_exposure
from hiersim_dist.commands.large_book import claimed
from hiersim_dist.commands.prepare import prepare, with_plans
from hiersim_dist.progress import Stopwatch
from hiersim_dist.report.page import preload
from hiersim_dist.settings import ClusterSettings, ExposureSettings
from hiersim_dist.simulation.simulator import Source
from hiersim_dist.simulation.streams import Purpose
from hiersim_dist.store.runfolder import RunFolder
from hiersim_dist.xva.engine import Engine
from hiersim_dist.xva.exposure import ExposureMeter
from hiersim_dist.xva.exposure_sums import PILOT_PATHS
from hiersim_dist.xva.job import XvaJob
from hiersim_dist.xva.scene import Scene
from tests import emulated_gpu

PATHS = 4_000_000
GPUS, TARGETS = (1, 8, 64), {8: 7, 64: 30}
CORES_A_GPU, GPUS_A_NODE = 8, 8
OPERATION_SECONDS, INSTRUCTIONS_A_SECOND, DEVICE_BYTES_A_SECOND = 10e-6, 1e13, 1.6e12
NETWORK_BYTES_A_SECOND, COPY_BYTES_A_SECOND = 10e9 / 8, 12e9  # between nodes, and between a host and its GPU
_COUNTED_PATHS, _COUNTED_STEPS = (512, 1024), 4  # the emulator is slow, so a block's work is extrapolated from these
_LOADING = {
    "driver": "import ray, hiersim_dist.cli, hiersim_dist.commands.exposure, hiersim_dist.cluster.tasks",
    "core": "import hiersim_dist.cluster.cores, hiersim_dist.pricing.netting_in_parts, hiersim_dist.xva.planning",
    "gpu": "import gc; gc.disable(); from hiersim_dist.cluster import task_process, device; device.load_engine()",
}


@dataclass(frozen=True)
class Host:
    seconds: dict[str, float]
    cores: TimedCores  # of the reading and the netting
    planning: dict[int, list[Task]]  # by the number of GPUs
    book_bytes: int
    sums_bytes: int
    job: XvaJob


@dataclass(frozen=True)
class Device:
    block: int  # paths
    setup: Work  # to put the job there
    fixed: np.ndarray  # [host, instructions, memory]: a block's seconds through all dates, if it had no paths
    a_path: np.ndarray  # and what each path adds

    def seconds(self, paths: int) -> float:
        """The host, the arithmetic and the memory work side by side, so a block takes as long as the slowest."""
        whole, rest = divmod(paths, self.block)
        return whole * max(self.fixed + self.a_path * self.block) + bool(rest) * max(self.fixed + self.a_path * rest)


def measure_host(files: dict[str, str]) -> Host:
    """Takes the command's own steps, with tasks that run one after another."""
    seconds, cores = dict[str, float](), TimedCores(1)
    with timing(seconds, "reading", cores), warnings.catch_warnings(action="ignore"):
        prepared = prepare(ExposureSettings(**files, paths=PATHS), cores=lambda: cores)
    planning = {}
    for gpus in GPUS[:2]:  # more cores than these make no more tasks
        planners = TimedCores(CORES_A_GPU * gpus)
        with timing(seconds, "case", planners):
            outline, batches = replace(prepared, held=replace(prepared.held, cores=planners)).stored_job()
            through_the_store(outline)
        planning[gpus] = [task for tasks in planners.tasks.values() for task in tasks]
    with timing(seconds, "job"):
        job = with_plans(outline, [batch.value for batch in batches])
        process = job.on(torch.device("cpu"))
    sums = process.exposure(range(64))
    with timing(seconds, "adding"):
        sums_bytes = through_the_store(sums + sums)[1]
    folder = RunFolder(f"{scratch()}/projection")
    before = set(threading.enumerate())
    preload()
    for thread in set(threading.enumerate()) - before:  # the driver loads matplotlib while the workers simulate
        thread.join()
    with claimed(folder, "exposure", prepared):
        with timing(seconds, "saving"):
            for name, content in prepared.files().items():
                folder.write(name, content)
        with timing(seconds, "report"):
            finish(folder, write_exposure(folder, job.case, sums), Stopwatch())
    planning |= dict.fromkeys(GPUS[2:], planning[GPUS[1]])
    return Host(seconds, cores, planning, prepared.held.book.bytes, sums_bytes, job)


def _short_walk(engine: Engine, steps: list[int], source: Source) -> Iterator[Scene]:
    """Takes only these steps. Each begins from the state that the last one left, which costs as much as any other."""
    yield (scene := engine.start(len(source.paths)))
    for step in steps:
        object.__setattr__(scene.state, "step", step)
        yield (scene := engine.advance(scene.snapshot, engine.simulator.shocks(source, step)))


@torch.no_grad()
def count_device(job: XvaJob) -> Device:
    """Counts what a block needs once, and a few evenly spread steps that stand for all."""
    launch_seconds = statistics.mean(microseconds_a_launch().values()) * 1e-6
    steps = [int((k + 0.5) * job.steps / _COUNTED_STEPS) for k in range(_COUNTED_STEPS)]

    def seconds(work: Work) -> np.ndarray:
        host = (work.operations + work.copies) * OPERATION_SECONDS + work.launches * launch_seconds
        return np.array([host, work.instructions / INSTRUCTIONS_A_SECOND, work.bytes / DEVICE_BYTES_A_SECOND])

    def a_block(paths: int) -> np.ndarray:
        with counted(gpu) as drawing:
            source = engine.source(torch.arange(paths, device=GPU), Purpose.TRAINING, 0)
            _ = engine.simulator.shocks(source, 0).normals  # the first normals fit the Sobol points to all the steps
        walks = []
        for some in ([], steps):
            engine.walk = partial(_short_walk, engine, some)
            with counted(gpu) as walking:
                meter.measure(source)
            walks.append(seconds(walking))
        return seconds(drawing) + walks[0] + (walks[1] - walks[0]) * job.steps / len(steps)

    with emulated_gpu.installed() as gpu:
        with counted(gpu) as setup:
            process = job.on(GPU)
        engine = process.engine
        meter = ExposureMeter(engine, torch.ones(job.steps + 1, engine.clients, 2, device=GPU))
        engine.source(torch.arange(32, device=GPU), Purpose.TRAINING, 0)  # makes the tables that a process keeps
        few, more = map(a_block, _COUNTED_PATHS)
    a_path = np.maximum(more - few, 0.0) / (_COUNTED_PATHS[1] - _COUNTED_PATHS[0])
    return Device(process.block, setup, np.maximum(few - a_path * _COUNTED_PATHS[0], 0.0), a_path)


def side_by_side(tasks: list[Task], cores: int) -> float:
    """Returns the seconds in which so many cores do these tasks, in order."""
    ends = [0.0] * cores
    for task in tasks:
        heapq.heapreplace(ends, ends[0] + task.seconds)
    return max(ends)


def terms(host: Host, device: Device, gpus: int) -> dict[str, float]:
    """Returns the seconds of each step, none of which overlaps another. The driver has a node of its own."""
    cores, others = CORES_A_GPU * gpus, math.ceil(gpus / GPUS_A_NODE) - 1
    tasks, seconds, remote = host.cores.tasks, host.seconds, others / (others + 1)
    merging = [*tasks["_merge_flows"], *tasks["_merge_others"]]
    sent = host.cores.sent + host.cores.shared * (1 + others)
    gathered = remote * (max(task.taken for task in merging) + tasks["_assemble"][0].taken)
    plans = remote * sum(task.made for task in host.planning[gpus])
    calls = exposure_calls(host.job, parts=gpus, on_gpu=True)[::gpus]  # those of one GPU
    copying = device.setup.calls * OPERATION_SECONDS + device.setup.copied_bytes / COPY_BYTES_A_SECOND
    a_sum = seconds["adding"] + host.sums_bytes / NETWORK_BYTES_A_SECOND * bool(others)
    on_workers = {
        "GPU processes load, while the plans come": max(
            loading_seconds(_LOADING["gpu"]), plans / NETWORK_BYTES_A_SECOND
        ),
        "each builds the job on its GPU": seconds["job"] + copying,
        "each walks the pilot paths": device.seconds(PILOT_PATHS),
        "THE PATHS": sum(device.seconds(len(call[1])) for call in calls),
        "each keeps its sums": len(calls) * (seconds["adding"] + host.sums_bytes / COPY_BYTES_A_SECOND),
        "they add them up, in pairs": math.ceil(math.log2(gpus)) * a_sum,
    }
    return {
        "the driver loads": loading_seconds(_LOADING["driver"]),
        "the driver reads the market, the table and the ids": seconds["reading"],
        "network: the parts go out": sent / NETWORK_BYTES_A_SECOND,
        "the cores' processes load": loading_seconds(_LOADING["core"]),
        "the cores read the parts": side_by_side(tasks["_read_part"], cores),
        "the cores net the parts": side_by_side(tasks["_net_part"], cores),
        "the cores merge each currency, and one joins them": side_by_side(merging, cores)
        + tasks["_assemble"][0].seconds,
        "network: the pieces come together": gathered / NETWORK_BYTES_A_SECOND,
        "network: the netted book goes to the driver and each node": (host.cores.received + others * host.book_bytes)
        / NETWORK_BYTES_A_SECOND,
        "the cores plan": side_by_side(host.planning[gpus], cores),
        "the driver makes the case": seconds["case"],
        **on_workers,
        "the driver saves the flows, beyond the workers' time": max(seconds["saving"] - sum(on_workers.values()), 0.0),
        "network: the sums go to the driver": host.sums_bytes / NETWORK_BYTES_A_SECOND,
        "the driver writes the tables and the report": seconds["report"],
    }


def print_projection(host: Host, device: Device) -> None:
    print(
        f"Arithmetic, not a measurement: exposure on a million swaps and {PATHS:,} paths, in seconds.\n"
        f"It takes {OPERATION_SECONDS * 1e6:g} µs a torch operation, {INSTRUCTIONS_A_SECOND:g} instructions and "
        f"{DEVICE_BYTES_A_SECOND / 1e12:g} TB a second, {COPY_BYTES_A_SECOND / 1e9:g} GB/s from a host to its GPU,\n"
        f"{CORES_A_GPU} cores a GPU, {GPUS_A_NODE} GPUs a node and {NETWORK_BYTES_A_SECOND * 8e-9:g} Gb/s "
        "between nodes.\nIt leaves out Ray's own delays, and the start of CUDA and of the kernels."
    )
    limits = zip(("host", "instructions", "memory"), (device.fixed + device.a_path * device.block) / host.job.steps)
    print(f"A date on {device.block:,} paths:", ", ".join(f"{name} {1e3 * time:.2f} ms" for name, time in limits))
    columns = [terms(host, device, gpus) for gpus in GPUS]
    totals = [sum(column.values()) for column in columns]
    print(f"{'GPUs':<60}" + "".join(f"{gpus:>9}" for gpus in GPUS))
    for name, row in [*((name, [column[name] for column in columns]) for name in columns[0]), ("total", totals)]:
        print(f"{name:<60}" + "".join(f"{time:>9.2f}" for time in row))
    for gpus, total, column in zip(GPUS[1:], totals[1:], columns[1:]):
        rest, allowed = total - column["THE PATHS"], totals[0] / TARGETS[gpus] - column["THE PATHS"]
        print(
            f"{gpus} GPUs: {totals[0] / total:.1f} times one, against a target of {TARGETS[gpus]}. "
            f"All but the paths take {rest:.1f} s, where the target leaves {max(allowed, 0.0):.1f} s."
        )


def print_measured(files: dict[str, str], gpus: int, *settings: str) -> None:
    """Times the whole command on 1, 2, 4, ... GPUs, and on all. Each time the book is prepared on every core."""
    words = [*(f"{role}={path}" for role, path in files.items()), *settings]
    run(*words, "paths=64", f"workers={gpus}", command_name="exposure")  # so that every node has compiled the kernels
    print("Measured:")
    totals = []
    for count in sorted({gpus, *(2**power for power in range(gpus.bit_length()))}):
        usage, result = run(*words, f"paths={PATHS}", f"workers={count}", command_name="exposure")
        totals.append(usage.seconds)
        phases = result.summary["seconds"]
        print(f"{count} GPUs: {usage.seconds:.1f} s, {totals[0] / usage.seconds:.1f} times one; {phases}", flush=True)


def real_gpus(address: str | None) -> int:
    if address is None:
        return hardware.gpus()
    with runtime.connected(settings := ClusterSettings(address=address)):
        return sum(node.gpus for node in nodes.live(settings))


def main() -> None:
    files, address = million_swaps(), os.environ.get("RAY_ADDRESS")
    if gpus := real_gpus(address):
        print_measured(files, gpus, "device=cuda", *([f"address={address}"] if address else []))
    if not hardware.gpus():  # the emulated driver cannot share a process with a real one
        host = measure_host(files)
        print_projection(host, count_device(host.job))
