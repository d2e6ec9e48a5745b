"""What new trades add to the CVA and the DVA: their sets are valued with and without them, on the same paths."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hiersim_dist import blas
from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.model.market import Market
from hiersim_dist.pricing.netting import NettedBook, net
from hiersim_dist.products.book import Book
from hiersim_dist.settings import RunSettings
from hiersim_dist.simulation.streams import SCRAMBLES, Purpose
from hiersim_dist.xva.case import Case
from hiersim_dist.xva.exposure_sums import standard_errors


@dataclass(frozen=True)
class Trials:
    book: NettedBook  # each set that is touched as it is, and then once more for each trial in it
    changes: sparse.csr_array  # [result, set]: 1 on its trials, and -1 on their sets as they are

    @classmethod
    def of(cls, saved: NettedBook, trades: Book, market: Market, *, together: bool) -> "Trials":
        known, touched = {own: s for s, own in enumerate(saved.netting_sets)}, len(trades.netting_sets)
        tried: Ints = np.arange(touched) if together else trades.netting_set
        copied, own = np.append(np.arange(touched), tried), touched + np.arange(len(tried))
        sets = tuple(trades.netting_sets[s] for s in copied)
        added = replace(trades, netting_sets=sets, netting_set=own[trades.netting_set] if together else own)
        places = np.array([known.get(s, -1) for s in sets])
        book = saved.beside(net(added, market, include_due=saved.include_due), places)
        # A set that had no trades was not valued, though it may hold collateral.
        signs = np.append(np.ones(len(tried)), -1.0 * (places[tried] >= 0))
        results = np.tile(np.arange(len(tried)) * (not together), 2)
        return cls(book, sparse.csr_array((signs, (results, np.append(own, tried)))))

    @blas.one_thread()
    def measure(self, case: Case, settings: RunSettings) -> dict[str, tuple[Floats, Floats]]:
        """By side: each result's mean and standard error, on the training paths. It runs in this process."""
        import torch

        from hiersim_dist.xva.engine import Engine

        engine, results = Engine(case, torch.device("cpu")), self.changes.shape[0]
        moments, scrambles = (
            np.zeros((len(case.sides), 2, results)),
            np.zeros((len(case.sides), results + 1, SCRAMBLES)),
        )
        for paths in torch.arange(settings.paths).split(engine.block):
            losses, member = (
                engine.losses(engine.source(paths, Purpose.TRAINING, settings.seed)),
                np.eye(SCRAMBLES)[paths.numpy() % SCRAMBLES],
            )
            for side, loss in enumerate(losses.values()):
                change = self.changes @ loss.double().numpy()
                moments[side] += change.sum(1), (change**2).sum(1)
                scrambles[side] += np.vstack([change @ member, member.sum(0)])
        return {
            side: (own[0] / settings.paths, standard_errors(own, each if case.sobol else None, settings.paths))
            for side, own, each in zip(case.sides, moments, scrambles)
        }
