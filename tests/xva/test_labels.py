"""Every kind of label keeps the plain one's mean, and merged rows stand for the draws that they merge."""

import numpy as np
import pytest
import torch

from hiersim_dist.learning.descent import Descent
from hiersim_dist.learning.losses import Squared
from hiersim_dist.learning.model import Model
from hiersim_dist.learning.networks import Dense
from hiersim_dist.learning.rows import Rows
from hiersim_dist.simulation.streams import Purpose
from hiersim_dist.xva import spec
from tests.support import CPU, assert_mean, learned, process_of, scenes, shard_of

STEPS, STEP = 8, 3


def rows_at(process, step, later):
    sample = process.simulate(shard_of(process))
    for date in range(process.job.steps, step - 1, -1):
        rows = sample.rows("cva", date, now={}, later={"cva": later} if date < process.job.steps else {})
    return rows


def every_draw(process, step):
    """(labels[path, draw], alive[path, draw, client], scene) by the paper's formula, a draw at a time."""
    (block,) = process.simulate(shard_of(process))._blocks
    dates = block.default_dates(draws=process.job.draws, stratified=process.job.settings.sampling == "stratified")
    walk, labels = list(process.engine.walk(process.engine.source(block.shard.paths, Purpose.TRAINING, 0))), 0
    for later in walk[step + 1 :]:
        discount = (later.state.log_discount - walk[step].state.log_discount).exp()
        loss = later.mtm.clamp_min(0) * torch.tensor([[0.6], [0.75]]) * discount
        labels = labels + ((dates[..., :2] == later.state.step) * loss.T[:, None]).sum(2)
    return labels, dates > step, walk[step]


NOTHING = Model(None, {"offset": torch.zeros(1, 1)})


@pytest.mark.parametrize("sampling", ["iid", "stratified"])
def test_merged_rows_give_the_gradient_of_unmerged_rows(small, sampling):
    process = process_of(
        **small, learner="paper", sampling=sampling, steps=STEPS, paths=50, draws=200, default_time="next_date"
    )
    merged = rows_at(process, STEP, NOTHING)
    labels, alive, scene = every_draw(process, STEP)
    features = process.features.joint(scene, torch.arange(50).repeat_interleave(200), alive.flatten(0, 1).T)
    unmerged = Rows(features, labels.view(1, -1), torch.ones(1, 10_000), None)
    assert merged.weights.sum() == 10_000 and merged.weights.shape[1] <= 50 * 8
    descent = Descent(Dense(len(features), 8, 1, "softplus"), seed=0, device=CPU)
    torch.testing.assert_close(
        *(descent.gradient(rows, Squared(), False) for rows in (merged, unmerged)), rtol=1e-4, atol=1
    )


@pytest.mark.parametrize("sampling", ["iid", "stratified"])
def test_client_labels_are_the_draws_own_losses(small, sampling):
    process = process_of(
        **small, sampling=sampling, mirror=False, steps=STEPS, paths=60, draws=33, default_time="next_date"
    )
    rows = rows_at(process, STEP, NOTHING)
    labels, alive, _ = every_draw(process, STEP)
    torch.testing.assert_close(rows.weights, alive[..., :2].float().mean(1).T)
    torch.testing.assert_close((rows.labels * rows.weights).sum(0), labels.mean(1), rtol=1e-4, atol=1e-2)


@pytest.mark.parametrize("default_time", ["within_step", "next_date"])
@pytest.mark.parametrize("labels", ["defaults", "intensity"])
@pytest.mark.parametrize("per_client", [True, False])
def test_stratified_and_controlled_labels_keep_the_mean_even_with_a_bad_network(
    small, labels, per_client, default_time
):
    """Against the same paths' losses with the defaults integrated out, overall and where the rate is high."""
    settings = {
        **small,
        "steps": STEPS,
        "draws": 4,
        "labels": labels,
        "per_client": per_client,
        "default_time": default_time,
    }
    good = learned(process_of(**settings, paths=512), down_to=6)[6]["cva"]
    noise = torch.randn(good.tensors["weights"].shape, generator=torch.Generator().manual_seed(0))
    bad = Model.of(good.network, good.tensors | {"weights": 0.3 * noise})
    process = process_of(**settings, paths=60_000, training={"batches": 1})
    walk, truth = list(scenes(process, 60_000)), 0
    for before, after in reversed(list(zip(walk[STEP:], walk[STEP + 1 :]))):
        period = process.engine.periods(before, after, ["cva"])["cva"]
        truth = period.expected + period.carry * truth
    truth, rate = (truth * torch.exp(-walk[STEP].state.hazard[:2])).sum(0), walk[STEP].state.rates[0]
    rows = rows_at(process, STEP, bad)
    if per_client:
        found = (rows.labels * rows.weights).sum(0)
    else:  # a path's rows are consecutive, and stand for four draws
        path = ((rows.weights[0].double().cumsum(0) - 1) // 4).long()
        found = torch.zeros(60_000).index_add_(0, path, (rows.labels * rows.weights)[0] / 4)
    assert (found - truth).std() < 8 * truth.mean()  # so the check below can see a bias of a tenth
    assert_mean([found - truth, (found - truth) * (rate > 0)], 0)


def test_the_mirror_step_removes_most_of_the_market_noise(small):
    def residual(mirror):
        process = process_of(**small, steps=20, paths=4096, mirror=mirror)
        models, sample = learned(process, down_to=5), process.simulate(shard_of(process))
        for step in range(20, 4, -1):
            rows = sample.rows("cva", step, now={}, later=models.get(step + 1, {}))
        return (rows.labels - models[5]["cva"](rows.features, rows.own)).square().mean()

    assert residual(True) < residual(False) / 5


@pytest.mark.parametrize("learner", ["survival", "paper"])
def test_recomputing_dates_gives_the_rows_of_keeping_them(small, monkeypatch, learner):
    process = process_of(**small, steps=11, paths=300, mirror=False, learner=learner, draws=8)
    kept = rows_at(process, 2, NOTHING)
    monkeypatch.setattr(spec, "_KEEP_ALL_BELOW", 0)
    process.engine.block = 128
    assert process.job.stride(300) == 4
    recomputed = rows_at(process, 2, NOTHING)
    np.testing.assert_allclose(recomputed.labels, kept.labels, rtol=1e-4, atol=1e-2)
    assert torch.equal(recomputed.weights, kept.weights)
