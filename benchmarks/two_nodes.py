"""Weak scaling with each worker on a Ray node of its own, so that gradients go through DDP and Gloo."""

from benchmarks.weak_scaling import compare
from tests.local_cluster import LocalCluster


def main() -> None:
    cluster = LocalCluster()
    try:
        for _ in range(2):
            cluster.add_node(cpus=1)
        for paths in (16384, 131072):
            compare(f"address={cluster.address}", paths=paths, repeats=1, environment=cluster.environment)
    finally:
        cluster.stop()
