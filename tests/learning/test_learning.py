import itertools
import sys

import pytest
import torch
import torch.distributed as dist

from hiersim_dist.learning.backward import Backward
from hiersim_dist.learning.corrected import Approximation, CorrectedLearner, Schedule
from hiersim_dist.learning.descent import Descent
from hiersim_dist.learning.gradient import by_autograd
from hiersim_dist.learning.learner import NotFiniteError
from hiersim_dist.learning.losses import Pinball, Squared
from hiersim_dist.learning.model import from_bytes, to_bytes
from hiersim_dist.learning.networks import Corrections, Dense, Terms
from hiersim_dist.learning.paper import LinearLearner, PaperLearner, full_loss
from hiersim_dist.learning.rows import Rows, Shard
from hiersim_dist.learning.terms import TermsLearner
from hiersim_dist.settings import RunSettings, Training
from hiersim_dist.validation.estimates import estimate
from hiersim_dist.validation.samples import Request
from tests.support import CPU, SMALL_BOOK, SMALL_MARKET, learned, process_of, scene_at, shard_of, write_case

SHALLOW, THREE_TERMS = Dense(5, 7, 1, "softplus"), Terms(5, 6, 2, "silu", 3, 2)
DENSE = [SHALLOW, Dense(5, 4, 2, "silu"), Dense(5, 0, 0, "softplus", False)]
NETWORKS = [
    *DENSE,
    Dense(5, 35, 2, "softplus"),  # its gradient is taken in two unequal parts
    THREE_TERMS,
    Terms(5, 9, 2, "silu", 70, 3),
    Corrections(5, 6, 2, "silu", 35, 2),
]


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.parametrize("count", [0, 1, 300])
@pytest.mark.parametrize("positive", [False, True])
def test_each_devices_gradient_matches_autograd(network, count, positive):
    outputs = getattr(network, "outputs", 1)
    own = torch.randn(network.own, outputs, count) if hasattr(network, "own") else None
    rows = Rows(torch.randn(5, count), torch.randn(outputs, count), torch.rand(outputs, count), None, own)
    descent = Descent(network, seed=0, device=CPU)
    descent.flat.normal_(std=0.5)
    torch.testing.assert_close(
        network.values(descent.flat, rows.features, own), network.forward(descent.weights, rows.features, own)
    )
    for loss in (Squared(), Pinball(0.9)):
        expected = by_autograd(network, descent.flat, rows, loss, positive)
        for descent.fused in (True, False):  # what a CPU runs, and what a GPU runs
            found = descent.gradient(rows, loss, positive)
            torch.testing.assert_close(found, expected, rtol=1e-4, atol=1e-5 * float(expected.abs().max()))


def two_rank_gradients(rank, folder, rows):
    """As a GPU takes its gradient, and as a CPU does."""
    store = dist.FileStore(str(folder / "store"), 2)
    dist.init_process_group("gloo", store=store, rank=rank, world_size=2)
    found, own = [], rows.split(2)[rank]
    for fused in (False, True):
        descent = Descent(THREE_TERMS, seed=0, device=CPU)
        descent.fused = fused
        descent.step(own, Squared(), rate=0.01)
        found.append(descent.gradient(own, Squared()).clone())
    torch.save(found, folder / f"{rank}.pt")


def test_every_way_to_reduce_gives_one_ranks_gradient(monkeypatch, tmp_path):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo" if sys.platform == "linux" else "lo0")
    shares = (torch.arange(90) >= 20).long()
    rows = Rows(torch.randn(5, 90), torch.randn(3, 90), torch.rand(3, 90), shares, torch.randn(2, 3, 90))
    alone = Descent(THREE_TERMS, seed=0, device=CPU)
    alone.step(rows, Squared(), rate=0.01)
    expected = alone.gradient(rows, Squared())
    torch.multiprocessing.spawn(two_rank_gradients, (tmp_path, rows), nprocs=2)
    for rank in range(2):
        torch.testing.assert_close(torch.load(tmp_path / f"{rank}.pt"), [expected] * 2, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("network", DENSE)
def test_a_dense_network_can_take_its_inputs_scaling_into_its_weights(network):
    flat, x, gain, shift = torch.randn(len(network.initial(0))), torch.randn(5, 50), *torch.randn(2, 5, 1)
    expected = network.forward(network.named(flat), gain * x + shift, None)
    found = network.values(network.on_raw_inputs(flat, gain, shift), x, None)
    torch.testing.assert_close(found, expected, rtol=1e-4, atol=1e-4)


def test_the_adam_step_is_torchs():
    rows = Rows(torch.randn(5, 40), torch.randn(1, 40), torch.ones(1, 40), None)
    descent = Descent(SHALLOW, seed=0, device=CPU)
    theirs = descent.flat.clone().requires_grad_()
    optimiser = torch.optim.Adam([theirs], lr=0.01, eps=1e-12)
    for _ in range(20):
        descent.step(rows, Squared(), rate=0.01, positive=False)
        optimiser.zero_grad()
        (SHALLOW.forward(SHALLOW.named(theirs), rows.features, None, False) - rows.labels).square().sum().backward()
        optimiser.step()
    torch.testing.assert_close(descent.flat, theirs.detach(), atol=1e-5, rtol=0)


def regression(function, count=4096, noise=0.0):
    x = torch.randn(2, count)
    labels = function(x)[None] + noise * torch.randn(1, count)
    return Rows(x, labels, torch.ones(1, count), torch.arange(count) * 32 // count)


def test_algorithm_one_learns_a_call_payoff_where_linear_regression_cannot():
    rows = regression(lambda x: 1e6 * (x[0] + x[1]).clamp_min(0), noise=2e5)
    fresh = regression(lambda x: 1e6 * (x[0] + x[1]).clamp_min(0))
    errors = [
        (learner.fit(rows, batches=32)(fresh.features) - fresh.labels).norm() / fresh.labels.norm()
        for learner in (PaperLearner(seed=0), LinearLearner(seed=0))
    ]
    assert errors[0] < 0.05 and errors[1] > 0.25


def test_algorithm_one_follows_its_schedule_and_keeps_the_best_epoch(monkeypatch):
    from hiersim_dist.learning import paper

    events, losses, step, refit = [], [], Descent.step, paper.refit_last_layer
    monkeypatch.setattr(Descent, "step", lambda *a, **k: (events.append(k["positive"]), step(*a, **k)))
    monkeypatch.setattr(paper, "refit_last_layer", lambda *a: (events.append("refit"), refit(*a)))
    monkeypatch.setattr(
        paper, "full_loss", lambda *a: (losses.append((full_loss(*a), a[0].flat.clone())), losses[-1][0])[1]
    )
    model = PaperLearner(seed=0, rate=0.3).fit(regression(lambda x: x[0].abs(), noise=1), batches=32)
    assert events == [False] * 128 + ["refit"] + [True] * 128
    best = min(range(8), key=lambda epoch: losses[epoch][0])
    assert best < 7 and torch.equal(model.tensors["weights"], losses[best][1])


def test_linear_regression_is_exact_and_ignores_a_constant_feature():
    rows = regression(lambda x: 3 - 2 * x[0])
    rows.features[1] = 0.7
    model = LinearLearner(seed=0).fit(rows, batches=32)
    assert model(torch.tensor([[1.5], [99.0]])).item() == pytest.approx(0, abs=1e-4)


def test_constant_labels_are_a_plain_mean():
    model = PaperLearner(seed=0).fit(regression(lambda x: 0 * x[0] + 0.3), batches=32)
    assert model.network is None and model(torch.zeros(2, 1)).item() == pytest.approx(0.3)


def test_a_loss_that_is_not_finite_stops_the_learner():
    with pytest.raises(NotFiniteError, match="labels"):
        PaperLearner(seed=0).fit(regression(lambda x: x[0].log()), batches=32)
    with pytest.raises(NotFiniteError, match="training.rate"):
        PaperLearner(seed=0, rate=1e30).fit(regression(lambda x: x[0]), batches=32)


def test_a_restored_learner_goes_on_exactly():
    first, second = regression(lambda x: x[0].abs()), regression(lambda x: x[1].abs())
    learner, restored = PaperLearner(seed=0), PaperLearner(seed=1)
    restored.restore(from_bytes(to_bytes({"a": learner.fit(first, batches=32)}), CPU)["a"])
    assert torch.equal(*(each.fit(second, batches=32).tensors["weights"] for each in (learner, restored)))


@pytest.mark.parametrize(("paths", "ranks"), [(1001, 3), (5, 2)])
def test_shards_partition_the_paths_into_the_same_batches(paths, ranks):
    shards = [Shard.of(paths=paths, batches=32, rank=r, ranks=ranks, device=CPU) for r in range(ranks)]
    assert sorted(torch.cat([shard.paths for shard in shards]).tolist()) == list(range(paths))
    assert all(torch.equal(s.batch, (s.paths % min(32, paths)).sort().values) for s in shards)


def error_at(process, models, step, states=512, inner=256):
    return estimate(process.validate(models.get, Request("twin", step, range(states), inner, 0))["cva"])


@pytest.mark.parametrize(
    ("settings", "bound"),
    [
        ({}, 0.04),
        ({"labels": "intensity"}, 0.04),
        ({"sampling": "iid"}, 0.06),
        ({"mirror": False}, 0.12),
        ({"per_client": False, "draws": 64}, 0.15),
        ({"learner": "paper", "draws": 64}, 0.2),
        ({"learner": "paper", "draws": 16, "labels": "intensity"}, 0.2),
    ],
)
def test_each_learner_finds_the_cva(small, settings, bound):
    process = process_of(**small, steps=8, paths=8192, **settings)
    assert error_at(process, learned(process, down_to=4), 4)["error"] < bound


def test_a_defaulted_client_adds_exactly_nothing(small):
    process = process_of(**small, steps=4, paths=256)
    models, scene = learned(process)[2], scene_at(process, 50, 2, ahead=True)
    alive = torch.tensor([[0, 0, 0], [1, 0, 0], [0, 0, 1]]).bool().T[..., None].expand(-1, -1, 50)
    none, first, idle = process.values(models, scene, alive)["cva"]
    assert not none.any() and not idle.any()
    assert torch.equal(first, process.client_values(models, scene)[0]) and first.min() >= 0 and first.median() > 0


@pytest.mark.parametrize("learner", ["survival", "paper", "linear"])
@pytest.mark.parametrize("paths", [1, 37])
def test_a_cva_that_is_identically_zero_has_no_error(tmp_path, learner, paths):
    market = SMALL_MARKET.replace("recovery: 0.4", "recovery: 1").replace("recovery: 0.25", "recovery: 1")
    process = process_of(**write_case(tmp_path, market, SMALL_BOOK), steps=3, paths=paths, draws=3, learner=learner)
    result = error_at(process, learned(process), 1, states=16, inner=4)
    assert (result["error"], result["low"], result["high"]) == (0, 0, 0)


def test_a_head_that_has_died_comes_back():
    x, own = torch.randn(5, 4096), torch.rand(2, 3, 4096)
    labels = (1 + x[:3].abs()) * own[0]
    rows, learner = Rows(x, labels, torch.ones_like(labels), torch.arange(4096) // 128, own), TermsLearner(seed=0)
    model = learner.fit(rows, batches=32)
    model.network.named(model.tensors["weights"])["b_out"][2:4] = -60.0
    assert model(x, own)[1].max() < 1e-6
    learner.restore(model)
    assert ((learner.fit(rows, batches=32)(x, own) - labels).norm(dim=1) < 0.1 * labels.norm(dim=1)).all()


def test_few_draws_do_not_make_the_cva_collapse():
    """Near the horizon nearly every label is 0."""
    process = process_of(draws=4, paths=8192)
    samples = process.validate(learned(process, down_to=80).get, Request("twin", 80, range(256), 32, 0))["cva"]
    assert samples.predicted.mean() == pytest.approx(samples.labels.mean(), rel=0.2)


@pytest.mark.parametrize(
    ("training", "expected"),
    [
        ({}, True),
        ({"merge_batches": False}, False),
        (Training(batches=8), False),
        ({"batches": 64, "merge_batches": True}, True),
    ],
)
def test_only_the_default_batches_are_merged(training, expected):
    assert RunSettings.of(RunSettings(seed=1), training=training).training.is_merged == expected


def test_the_default_learner_takes_rows_in_any_blocks():
    own = torch.rand(3, 2, 3000)
    features, batch = torch.randn(4, 3000), torch.arange(3000) * 32 // 3000
    labels = own[0] * (1.2 + 0.2 * features[:2].tanh()) + 0.1 * torch.randn(2, 3000)
    rows = Rows(features, labels, torch.rand(2, 3000), batch, own)
    given = Approximation(prior=[1.0, 0.0], spread=[0.3, 0.3], size=[1.0, 1.0], doubt=[0.0, 1.0])

    def predictions(edges):
        blocks = [Rows(*(each[..., a:b] for each in vars(rows).values())) for a, b in itertools.pairwise(edges)]
        learner = CorrectedLearner(given, Schedule(2, 0.01, most_batches=5), seed=0, width=None, decay=0.0)
        return learner.fit_blocks(blocks, batches=32)(features, own)

    whole = predictions([0, 3000])
    assert (whole - labels).std() < 0.11  # the noise is 0.1, and least squares alone would leave 0.12
    torch.testing.assert_close(predictions([0, 100, 100, 1700, 3000]), whole, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(("draws", "steps"), [(1024, 16), (16, 64)])
def test_labels_from_few_draws_keep_their_small_steps(draws, steps):
    process = process_of(case="quoted", paths=256, steps=8, draws=draws)
    backward = Backward(process, shard_of(process))
    for step in range(8, 3, -1):
        backward.learn(step)
    assert backward.learners["cva"].steps_taken == steps
