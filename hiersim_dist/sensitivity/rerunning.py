"""Values the reruns on one device."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import torch

from hiersim_dist.pricing.kept import Reuse, unmoved
from hiersim_dist.sensitivity.blocks import by_scramble, sources
from hiersim_dist.sensitivity.reruns import OwnTrades, Rerun
from hiersim_dist.sensitivity.spec import RiskSpec, Slopes
from hiersim_dist.xva.case import build_case
from hiersim_dist.xva.engine import Engine


class Rerunning:
    def __init__(self, job: RiskSpec, device: torch.device) -> None:
        self._job, self._device = job, device
        self._last_sets: tuple[bytes, OwnTrades, dict[Hashable, object]] | None = (
            None  # and their plans in today's market
        )

    def __call__(self, rerun: Rerun, paths: range) -> list[Slopes]:
        job, found = self._job, []
        if self._last_sets is None or self._last_sets[0] != rerun.sets.tobytes():
            book = job.book.select(np.isin(job.book.netting_set, rerun.sets))
            self._last_sets = rerun.sets.tobytes(), OwnTrades(book, job.market, include_due=job.include_due), {}
        (_, trades, plans), every = self._last_sets, frozenset(range(len(job.market.currencies)))
        planned = partial(build_case, settings=job.base.settings, losses_only=True)
        for trial in rerun.trials(trades):
            same = frozenset() if trial.market is job.market else unmoved(trial.market, job.market)
            if same and not plans:
                planned(job.market, trades.netted(job.market), reuse=Reuse(every, plans, keeps=True))
            case = planned(trial.market, trial.book, reuse=Reuse(same, plans))
            engine = Engine(trial.tilted(case), self._device)
            sums = sum(
                by_scramble([*engine.losses(own).values()], own.paths)
                for own in sources(engine, paths, self._job.base.settings.seed)
            )
            found.append(Slopes(trial.quote, trial.parent, sums * job.rerun_scale * trial.weight[:, None, None]))
        return found
