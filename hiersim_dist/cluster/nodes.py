"""The nodes that a job can count on: those that are up, and those that an autoscaler may add."""

import os
from dataclasses import dataclass

import yaml

from hiersim_dist.cluster import hardware, runtime
from hiersim_dist.settings import ClusterSettings

_LAUNCHER_CONFIG = "~/ray_bootstrap_config.yaml"  # Ray's launcher puts the cluster's file here, on the head


@dataclass(frozen=True)
class Node:
    cores: int
    gpus: int
    memory: float  # bytes; 0 if unknown


def _node(resources: dict[str, float]) -> Node:
    memory = resources.get("memory", 0) + resources.get("object_store_memory", 0)
    return Node(int(resources.get("CPU", 0)), int(resources.get("GPU", 0)), memory)


def live(settings: ClusterSettings) -> list[Node]:
    """Those that have cores for workers or, before an embedded Ray starts, this machine."""
    if not runtime.is_connected():
        return [Node(hardware.cores(), hardware.gpus() * (settings.device != "cpu"), hardware.memory())]
    import ray

    return [node for found in ray.nodes() if found["Alive"] and (node := _node(found["Resources"])).cores]


def at_full_size() -> list[Node]:
    """The cluster once its autoscaler has started all that it may; nothing if that is not known here."""
    if not runtime.is_connected() or runtime.is_embedded():
        return []
    try:
        with open(os.path.expanduser(_LAUNCHER_CONFIG)) as file:
            config = yaml.safe_load(file)
        kinds, most = config["available_node_types"], config["max_workers"]
        workers = [
            _node(kind.get("resources", {}))
            for name, kind in kinds.items()
            for _ in range(kind.get("max_workers", 0 if name == config["head_node_type"] else most))
        ]
        head = _node(kinds[config["head_node_type"]].get("resources", {}))
    except (OSError, yaml.YAMLError, KeyError, TypeError):
        return []
    workers.sort(key=lambda node: (node.gpus, node.cores), reverse=True)
    return [node for node in [head, *workers[:most]] if node.cores]
