"""Validation results as the run folder's tables."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from hiersim_dist.validation.estimates import Floats, distribution, estimate, exceedances
from hiersim_dist.validation.samples import Request, Samples


@dataclass(frozen=True)
class Results:
    errors: list[dict[str, Any]]
    quantiles: list[dict[str, Any]]
    points: list[pa.Table]
    exceedances: list[dict[str, Any]]

    @classmethod
    def of(cls, answers: dict[Request, dict[str, Samples]], times: Floats) -> "Results":
        parts: dict[tuple[str, int], list[Samples]] = defaultdict(list)
        requests = sorted(answers, key=lambda request: (request.step, request.states.start))
        for request in requests:
            for metric, samples in answers[request].items():
                parts[metric, request.step].append(samples)
        results, method = cls([], [], [], []), requests[0].method
        inner = {request.step: 2 * request.groups * request.pairs for request in requests}
        for (metric, step), pieces in sorted(parts.items()):
            samples, where = Samples.join(pieces), {"step": step, "time": float(times[step])}
            # `one_step` is true only in rows of format 1, whose FVA and KVA labels ended at the next date.
            size = {"one_step": False, "states": samples.predicted.shape[1], "inner": inner[step]}
            results.errors.append({"metric": metric, "method": method, **where, **estimate(samples), **size})
            if samples.quantile is not None:
                results.exceedances.extend(
                    {"metric": metric, "method": method, **where, **row} for row in exceedances(samples)
                )
            if method == "nested":
                results._add_nested({"metric": metric, **where}, samples)
        return results

    def _add_nested(self, where: dict[str, Any], samples: Samples) -> None:
        nested = samples.labels.mean(0, dtype=float)
        learned, truth = distribution(samples.predicted.ravel()), distribution(nested.ravel())
        for name in learned:
            self.quantiles.append(
                {**where, "statistic": name, "learned": float(learned[name]), "nested": float(truth[name])}
            )
        stderr = samples.labels[:, 0].std(0, ddof=1, dtype=float) / np.sqrt(len(samples.labels))
        columns = {"learned": samples.predicted[0].astype(float), "nested": nested[0], "stderr": stderr}
        self.points.append(pa.table({name: [value] * len(stderr) for name, value in where.items()} | columns))

    def tables(self) -> dict[str, pa.Table]:
        tables = {"validation.parquet": pa.Table.from_pylist(self.errors)}
        if self.exceedances:
            tables["exceedance.parquet"] = pa.Table.from_pylist(self.exceedances)
        if self.points:
            tables["nested.parquet"] = pa.concat_tables(self.points)
            tables["nested_quantiles.parquet"] = pa.Table.from_pylist(self.quantiles)
        return tables
