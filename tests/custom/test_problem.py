"""Users' own problems."""

import numpy as np
import pytest
import torch
from scipy import stats

import hiersim_dist as hs
from examples.outages import Outages
from hiersim_dist.cli.config import build_problem
from hiersim_dist.custom.job import ProblemJob
from hiersim_dist.custom.process import values
from tests.support import CPU, ROOT, hiersim, learned


class GaussianLoss(hs.Problem):
    """The loss is normal, with a mean and a deviation that depend on the state at date 1."""

    steps, statistic = 2, "shortfall"

    def start(self):
        return [0.0, 0.0], [0.0]

    def outer(self, step, y, random):
        return y + random.normal()

    def inner(self, step, x, y, y_next, random):
        return torch.cat([(random.uniform() < 0.3).float(), random.normal() * step])

    def reward(self, step, x, y, x_next, y_next):
        return step * (y[0] + (1 + 0.5 * torch.tanh(y[0]) + x[0]) * x_next[1])


def test_conditional_var_and_es_are_learned_within_three_per_cent():
    models = learned(ProblemJob(GaussianLoss(), hs.LearnSettings(paths=16384, draws=32)).on(CPU), down_to=1)[1]
    generator = torch.Generator().manual_seed(0)
    y, flag = torch.randn(1, 5000, generator=generator), (torch.rand(1, 5000, generator=generator) < 0.3).float()
    found, z = values(models, torch.stack([flag, 0 * flag]), y), stats.norm.ppf(0.975)
    for name, multiple in [("quantile", z), ("value", stats.norm.pdf(z) / 0.025)]:
        expected = y + (1 + 0.5 * torch.tanh(y) + flag) * multiple
        assert (found[name] - expected).norm() / expected.norm() < 0.03
    assert (found["value"] >= found["quantile"]).all()


def check_outages(run, problem):
    prices = np.linspace(35, 70, 8)
    x = np.ones((problem.turbines, 8))
    x[0, ::2] = 0
    np.testing.assert_allclose(hs.evaluate(run, 4, x, [prices])["value"], problem.exact(4, x.sum(0), prices), rtol=0.06)
    today = run.summary["value"]
    assert abs(today["value"] - problem.exact(0, problem.turbines, 50)) < 4 * today["stderr"]
    assert max(run.validation()["error"].to_pylist()) < 0.06


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.slow
def test_the_example_runs_from_python(tmp_path, workers):
    run = hs.learn(Outages(), paths=8192, workers=workers, out=tmp_path / "run", twin={"states": 128})
    check_outages(run, Outages())
    with pytest.raises(hs.InputError, match="problem.failure was 0.08 and is now 0.1"):
        hs.learn(Outages(failure=0.1), paths=8192, out=tmp_path / "run", resume=True)
    assert len((ROOT / "examples/outages.py").read_text().splitlines()) < 80


@pytest.mark.slow
def test_the_example_runs_through_a_hydra_target_and_chooses_its_draws(tmp_path):
    target = ["problem._target_=examples.outages.Outages", "problem.turbines=3"]
    done = hiersim("learn", *target, "paths=8192", "draws=auto", "twin.states=128", f"out={tmp_path}/run", cwd=ROOT)
    assert done.returncode == 0, done.stderr
    run = hs.Run(tmp_path / "run")
    check_outages(run, Outages(turbines=3))
    assert run.summary["draws"] == run.summary["draws_choice"]["draws"] and run.summary["draws_choice"]["reason"]


def test_a_hydra_target_builds_the_problem():
    problem = build_problem({"_target_": "examples.outages.Outages", "turbines": 3})
    assert isinstance(problem, Outages) and problem.turbines == 3


def test_a_wrong_shape_is_named_before_ray_starts(tmp_path):
    class Wrong(Outages):
        def outer(self, step, y, random):
            return random.normal(2)

    with pytest.raises(hs.InputError, match=r"outer\(\) returned \[2, 5\]"):
        hs.learn(Wrong(), out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
