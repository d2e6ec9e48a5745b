"""The metrics that a run may learn."""

from collections.abc import Iterable

from hiersim_dist.errors import InputError
from hiersim_dist.xva.metric import Metric
from hiersim_dist.xva.metrics.cva import Cva
from hiersim_dist.xva.metrics.dva import Dva
from hiersim_dist.xva.metrics.ec import Ec
from hiersim_dist.xva.metrics.fva import Fva
from hiersim_dist.xva.metrics.kva import Kva

METRICS: list[Metric] = [Cva(), Fva(), Ec(), Kva(), Dva()]  # each after those that it needs


def metrics_for(names: Iterable[str]) -> tuple[Metric, ...]:
    """Those named, and those that they need, in the order of learning."""
    wanted, known = set(names), [metric.name for metric in METRICS]
    if unknown := sorted(wanted - set(known)):
        raise InputError(f"metrics={unknown[0]}: the metrics are {', '.join(known)}")
    for metric in reversed(METRICS):
        if metric.name in wanted:
            wanted.update(metric.needs)
    return tuple(metric for metric in METRICS if metric.name in wanted)
