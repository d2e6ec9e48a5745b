"""Validation results as the run folder's tables."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from hiersim_dist.arrays import Mask
from hiersim_dist.validation.estimates import Floats, distribution, estimate, estimates_by_client, exceedances
from hiersim_dist.validation.samples import Request, Samples

CLIENT_COLUMNS = ("material_clients", "median_client_error", "worst_client_error", "worst_client")
_MATERIAL = 0.01  # of the largest client's size


def is_material(sizes: Floats) -> Mask:
    """Of the clients at one date. One whose size is not a number must not go unseen."""
    return ~((sizes < _MATERIAL * np.nan_to_num(sizes).max(initial=0.0)) | (sizes == 0))


@dataclass(frozen=True)
class Results:
    errors: list[dict[str, Any]]
    quantiles: list[dict[str, Any]]
    points: list[pa.Table]
    exceedances: list[dict[str, Any]]
    by_client: list[pa.Table]

    @classmethod
    def of(cls, answers: dict[Request, dict[str, Samples]], times: Floats) -> "Results":
        parts: dict[tuple[str, int], list[Samples]] = defaultdict(list)
        requests = sorted(answers, key=lambda request: (request.step, request.states.start))
        for request in requests:
            for metric, samples in answers[request].items():
                parts[metric, request.step].append(samples)
        results, method = cls([], [], [], [], []), requests[0].method
        inner = {request.step: 2 * request.groups * request.pairs for request in requests}
        for (metric, step), pieces in sorted(parts.items()):
            samples, where = Samples.join(pieces), {"step": step, "time": float(times[step])}
            # `one_step` is true only in rows of format 1, whose FVA and KVA labels ended at the next date.
            size = {"one_step": False, "states": samples.predicted.shape[1], "inner": inner[step]}
            results.errors.append({"metric": metric, "method": method, **where, **estimate(samples), **size})
            if samples.clients:
                results._add_clients({"metric": metric, "method": method}, where, samples)
            if samples.quantile is not None:
                results.exceedances.extend(
                    {"metric": metric, "method": method, **where, **row} for row in exceedances(samples)
                )
            if method == "nested":
                results._add_nested({"metric": metric, **where}, samples)
        if results.by_client:  # every row has the same columns
            for row in results.errors:
                row.update({name: row.get(name) for name in CLIENT_COLUMNS})
        return results

    def _add_clients(self, what: dict[str, Any], when: dict[str, Any], samples: Samples) -> None:
        """Their rows, and the material ones' median and worst in the last row of `errors`."""
        columns, count = estimates_by_client(samples), len(samples.clients)
        before, after = ({name: [value] * count for name, value in keys.items()} for keys in (what, when))
        self.by_client.append(pa.table(before | {"client": samples.clients} | after | columns))
        if len(material := np.flatnonzero(is_material(columns["size"]))):
            errors = columns["error"][material]
            found = (
                len(material),
                float(np.median(errors)),
                float(errors.max()),
                samples.clients[material[errors.argmax()]],
            )
            self.errors[-1].update(zip(CLIENT_COLUMNS, found))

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
        if self.by_client:
            tables["validation_by_client.parquet"] = pa.concat_tables(self.by_client)
        if self.exceedances:
            tables["exceedance.parquet"] = pa.Table.from_pylist(self.exceedances)
        if self.points:
            tables["nested.parquet"] = pa.concat_tables(self.points)
            tables["nested_quantiles.parquet"] = pa.Table.from_pylist(self.quantiles)
        return tables
