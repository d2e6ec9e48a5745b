"""Validation can fail: each planted error trips the gate, for each metric."""

import json
import shutil

import pytest
import torch

import hiersim_dist as hs
from hiersim_dist.learning.model import from_bytes, to_bytes
from tests.support import CPU, DATA, SMALL_BOOK, SMALL_MARKET, write_case

pytestmark = pytest.mark.usefixtures("ray_running")
CHECK = {"steps": [2], "states": 128, "inner": 256, "max_error": 0.15, "workers": 1, "threads": 1}
TARGETS = {"cva": ["cva"], "fva": ["fva"], "ec": ["var", "ec"], "kva": ["kva"]}


@pytest.fixture(scope="module")
def sound(ray_running, tmp_path_factory):
    folder = tmp_path_factory.mktemp("gate")
    files, twin = write_case(folder, SMALL_MARKET, SMALL_BOOK), {"steps": [7], "states": 16}
    return hs.run(**files, paths=4096, steps=8, draws=64, metrics=["kva"], twin=twin, workers=1, out=folder / "run")


def doubled(model, other):
    for name in {"offset", "scale"} & set(model.tensors):
        model.tensors[name] *= 2
    return model


def with_a_nan(model, other):
    if "weights" in model.tensors:
        model.tensors["weights"][3] = torch.nan
    return model


def swapped(model, other):
    """A Gaussian start carries the time that is left, so it is nearly right at any date, and takes another set's."""
    if "mix" in model.tensors:
        model.tensors["scale"] = model.tensors["scale"].roll(1, 0)
        return model
    return other


def planted(sound, folder, metric, change):
    shutil.copytree(sound.location, folder / "run")
    run = hs.Run(folder / "run")
    for step in [2] if change is swapped else range(9):
        models, other = (from_bytes(sound.folder.model_bytes(date), CPU) for date in (step, 6))
        models |= {target: change(models[target], other[target]) for target in TARGETS[metric]}
        run.folder.write(f"models/step-{step:05}.safetensors", to_bytes(models))
    return run


def test_the_sound_run_passes(sound):
    assert len(hs.validate(run=sound.location, **CHECK)) == 4


@pytest.mark.parametrize("change", [doubled, with_a_nan, swapped])
@pytest.mark.parametrize("metric", TARGETS)
def test_a_planted_error_trips_the_gate(sound, tmp_path, metric, change):
    run = planted(sound, tmp_path, metric, change)
    with pytest.raises(hs.GateError):
        hs.validate(run=run.location, **CHECK)
    (error,) = [row["error"] for row in run.validation().to_pylist() if (row["metric"], row["step"]) == (metric, 2)]
    assert not error <= CHECK["max_error"]
    if change is doubled and metric != "ec":  # the twin of one step would report a few per cent
        assert error > 0.8


def test_nothing_that_is_not_finite_passes_without_a_gate(sound, tmp_path):
    run = planted(sound, tmp_path, "fva", with_a_nan)
    with pytest.raises(hs.GateError, match="not a finite number"):
        hs.validate(run=run.location, **CHECK | {"max_error": None, "method": "nested"})
    states = hs.Run(DATA / "format-1").folder.read_table("predictions.parquet")
    with pytest.raises(hs.HiersimError, match="the learned fva is not a finite number"):
        hs.predict(run=run.location, states=states)
    assert json.loads(run.folder.read("summary.json")) == sound.summary
