"""Weak scaling with each worker on a Ray node of its own."""

from benchmarks.weak_scaling import compare, compare_simulation
from tests.local_cluster import LocalCluster


def main() -> None:
    # Here the nodes' own processes have only the workers' cores to run on, so those that a job does not need are off.
    cluster = LocalCluster(RAY_enable_metrics_collection="0", RAY_worker_niceness="0")
    try:
        cluster.add_node("--include-log-monitor=false", "--include-dashboard=false", "--no-monitor", cpus=1)
        cluster.add_node("--include-log-monitor=false", cpus=1)
        for paths in (16384, 131072):
            compare(f"address={cluster.address}", paths=paths, repeats=5, environment=cluster.environment)
        compare_simulation(f"address={cluster.address}", paths=131072, repeats=15, environment=cluster.environment)
    finally:
        cluster.stop()
