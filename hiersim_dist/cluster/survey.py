"""The checks of a whole cluster: each node's own, their versions, and one sum across them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from hiersim_dist.cluster import diagnosis, nodes, resources, runtime
from hiersim_dist.cluster.diagnosis import Finding
from hiersim_dist.cluster.failures import explained
from hiersim_dist.cluster.group import worker_group
from hiersim_dist.errors import HiersimError
from hiersim_dist.progress import Progress
from hiersim_dist.settings import ClusterSettings


def _examine(device: str, needs_gpu: bool) -> tuple[list[Finding], dict[str, str]]:
    return diagnosis.examine(device, needs_gpu=needs_gpu), diagnosis.versions()


def each_node(settings: ClusterSettings) -> Iterator[tuple[str, list[Finding]]]:
    """A node's check reserves all its GPUs, so that it tries each and disturbs no job."""
    examine, calls = ray.remote(max_calls=1, max_retries=0)(_examine), {}
    for node in sorted((node for node in ray.nodes() if node["Alive"]), key=lambda node: node["NodeManagerAddress"]):
        gpus = int(node["Resources"].get("GPU", 0)) * (settings.device != "cpu")
        where = NodeAffinitySchedulingStrategy(node["NodeID"], soft=False)
        call = examine.options(num_cpus=0, num_gpus=gpus, scheduling_strategy=where)
        name = f"{node['NodeManagerAddress']} (node {node['NodeID'][:8]})"
        calls[name] = call.remote(settings.device, settings.device == "cuda" and gpus > 0)
    ray.wait(list(calls.values()), num_returns=len(calls), timeout=settings.wait)
    for name, call in calls.items():
        yield name, _findings(call, settings.wait)


def _findings(call: Any, wait: float) -> list[Finding]:
    try:
        findings, theirs = ray.get(call, timeout=1.0)
    except ray.exceptions.GetTimeoutError:
        ray.cancel(call, force=True)
        return [Finding("node", "failed", f"no answer in {wait:g} s; if a job holds its GPUs, try later or raise wait")]
    except ray.exceptions.RayError as error:
        return [Finding("node", "failed", f"{explained(error, 'the check')} Install the same hiersim on this node.")]
    ours = diagnosis.versions()
    if differing := [
        f"{name} is {theirs.get(name)} and not {ours[name]}" for name in ours if theirs.get(name) != ours[name]
    ]:
        remedy = "install the driver's hiersim here, with its constraints.txt"
        return [*findings, Finding("versions", "failed", f"{', '.join(differing)}; {remedy}")]
    return [*findings, Finding("versions", "ok", "the same as the driver's")]


def all_reduce(settings: ClusterSettings, progress: Progress) -> Finding:
    """With a rank on each node that a job would use. On one node, with two ranks if a job would have several."""
    plan = resources.layout(settings, paths=2**32)
    used = [node for node in nodes.live(settings) if plan.slots([node])]
    if not used and plan.slots(nodes.at_full_size()):
        return Finding("all-reduce", "warning", "no worker node is up, so none was checked; try again once one is")
    if not used:
        return Finding(
            "all-reduce", "failed", f"no node has room for a worker of {plan.bundle}; add one, or change device"
        )
    if not runtime.is_embedded() and plan.workers > max(plan.slots(used), plan.slots(nodes.at_full_size())):
        remedy = "a run will wait for more nodes, so add them or lower workers"
        return Finding(
            "all-reduce", "failed", f"there is room for {plan.slots(used)} of {plan.workers} workers; {remedy}"
        )
    ranks = len(used) if len(used) > 1 else min(plan.workers, 2)

    def work() -> str:
        strategy = "STRICT_SPREAD" if len(used) > 1 else "PACK"
        with worker_group(replace(plan, workers=ranks, threads=1), progress, strategy) as group:
            sums, device = group.call("sum_of_ranks"), group.description[0]["device"]
            group.call("leave")
        if set(sums) != {ranks * (ranks + 1) // 2}:
            raise HiersimError(f"{ranks} ranks summed their numbers to {sums}; check the network, NCCL and the driver")
        return f"right on {ranks} rank{'s' * (ranks > 1)}, on {device.partition(':')[0]}"

    return diagnosis.attempt("all-reduce", work)
