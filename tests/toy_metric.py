"""A metric in one file: the book's value at the horizon, discounted, whoever defaults."""

import torch

from hiersim_dist.learning.rows import Rows
from hiersim_dist.learning.smooth import SmoothLearner
from hiersim_dist.validation.tails import mean_samples
from hiersim_dist.xva.metric import Metric


def final_value(scene):
    return scene.mtm.sum(0) * scene.state.log_discount.exp()


class FinalValueLabels:
    def __init__(self, batch):
        self.batch = batch

    def rows(self, target, step, *, now, later):
        if step.is_last:
            self.final = final_value(step.now)
        labels = (self.final / step.now.state.log_discount.exp())[None]
        return Rows(step.now.mtm, labels, torch.ones_like(labels), self.batch)


class FinalValue(Metric):
    name = "final"

    def learner(self, bench, target):
        return SmoothLearner(seed=bench.settings.seed)

    def labels(self, bench, paths):
        return FinalValueLabels(paths.shard.batch)

    def rules(self):
        return {"final": lambda book: book.models["final"](book.on_rows(book.scene.mtm))[0]}

    def validate(self, fresh):
        request, (_, draws, states) = fresh.request, fresh.alive.shape
        sums = torch.zeros(states * request.groups, device=fresh.bench.device)
        for block, index, start in fresh.inner.blocks():
            for _, _, after in fresh.inner.walk(index, start):
                if after.state.step == fresh.bench.engine.steps:
                    sums.index_add_(0, block // request.pairs, final_value(after) / start.state.log_discount.exp())
        labels = sums.view(states, -1).T / (2 * request.pairs)
        return mean_samples(fresh.value("final"), labels[:, None, None].expand(-1, 1, draws, -1))
