"""Sums over paths that add up across workers, and the exposure profiles, CVA and DVA that follow from them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from hiersim_dist.arrays import Floats

PFE_LEVEL = 0.95
BINS = 96
PILOT_PATHS = 512  # the first paths, which find the histograms' bounds


def standard_errors(sums: Floats, scrambles: Floats | None, paths: int) -> Floats:
    """From sums[2, row] of values and their squares; or with Sobol points from each scramble's sums, then its paths."""
    mean, square = sums / paths
    if scrambles is None:
        return np.sqrt(np.maximum(square - mean**2, 0) / max(paths - 1, 1))
    scrambles = scrambles[:, scrambles[-1] > 0]
    gaps, count = scrambles[:-1] - mean[:, None] * scrambles[-1], scrambles.shape[1]
    return np.sqrt((gaps**2).sum(1) * count / max(count - 1, 1)) / paths


@dataclass(frozen=True)
class ExposureSums:
    paths: int
    profile: Floats  # [3, date, client]: MtM, discounted positive and discounted negative exposure
    histogram: np.ndarray  # [date, client, BINS + 2] of the exposure, with a bin below and one above
    bounds: Floats  # [2, date, client]: the histogram's lower edge and bin width, the same on every worker
    sides: tuple[str, ...]
    losses: Floats  # [side, 2, client + 1]: the paths' expected losses and their squares; the book's last
    scrambles: Floats  # [side, client + 2, scramble]: the same losses by scramble, and then their number
    sobol: bool  # whether only the scrambles are independent, and not the paths

    def __add__(self, other: "ExposureSums") -> "ExposureSums":
        names = ("paths", "profile", "histogram", "losses", "scrambles")
        return replace(self, **{name: getattr(self, name) + getattr(other, name) for name in names})

    def _pfe(self) -> Floats:
        rank, cumulative = PFE_LEVEL * self.paths, self.histogram.cumsum(-1, dtype=np.uint32)
        index = (cumulative < rank).sum(-1, keepdims=True)
        inside, through = (np.take_along_axis(a, index, -1)[..., 0] for a in (self.histogram, cumulative))
        return self.bounds[0] + self.bounds[1] * np.clip(index[..., 0] - (through - rank) / inside, 0, BINS)

    def table(self, clients: list[str], times: Floats) -> pa.Table:
        mean_mtm, epe, ene = self.profile / self.paths
        columns = {"mean_mtm": mean_mtm, "epe": epe, "ene": ene, "pfe": self._pfe()}
        return pa.table(
            {
                "client": pa.array(clients).take(np.repeat(np.arange(len(clients)), len(times))),
                "step": np.tile(np.arange(len(times)), len(clients)),
                "time": np.tile(times, len(clients)),
                **{name: values.T.ravel() for name, values in columns.items()},
            }
        )

    def summary(self, clients: list[str]) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        for number, side in enumerate(self.sides):
            mean, stderr = (
                self.losses[number, 0] / self.paths,
                standard_errors(self.losses[number], self.scrambles[number] if self.sobol else None, self.paths),
            )
            *each, book = (
                {"value": float(v), "stderr": float(s) if self.paths > 1 else None} for v, s in zip(mean, stderr)
            )
            entries |= {side: book, f"{side}_by_client": dict(zip(clients, each))}
        return entries
