"""A folder of format 2 holds its fitted market and netted flows."""

import shutil

import numpy as np
import pytest

import hiersim_dist as hs
from hiersim_dist.commands.prepare import prepare
from hiersim_dist.report.figures import where
from hiersim_dist.store.casefile import read_case
from hiersim_dist.store.folder import Folder
from tests.support import CPU, DATA

FOLDER = DATA / "format-2"


@pytest.mark.parametrize("case", ["paper", "hard", "desk", "call"])
def test_a_saved_case_gives_the_very_same_paths(tmp_path, case):
    prepared, folder = prepare(hs.RunSettings(case=case, steps=5)), Folder(tmp_path)
    for name, content in prepared.files().items():
        folder.write(name, content)
    saved = type(prepared)(prepared.settings, *read_case(folder), {})
    first, second = (each.job().on(CPU).exposure(range(64)) for each in (prepared, saved))
    assert np.array_equal(first.profile, second.profile) and np.array_equal(first.losses, second.losses)


@pytest.mark.usefixtures("ray_running")
def test_a_run_folder_of_format_two_opens_without_its_inputs(tmp_path):
    """Every later release must pass this on the same stored folder."""
    run = shutil.copytree(FOLDER, tmp_path / "run", ignore=shutil.ignore_patterns("inputs"))
    expected = hs.Run(run).folder.read_table("predictions.parquet")
    results = expected.column_names[expected.column_names.index("cva") :]
    found = hs.predict(run=run, states=expected.drop_columns(results))
    assert {"dva", "dva.A", "kva"} < set(results)
    for name in results[:-1]:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-3, atol=0.5)
    errors = hs.validate(run=run, steps=[2], states=32, inner=16).sort_by("metric")["error"].to_pylist()
    assert errors == pytest.approx(hs.Run(FOLDER).validation().sort_by("metric")["error"].to_pylist(), rel=1e-2)
    assert "DVA by client" in open(hs.write_report(run)).read()  # noqa: SIM115
    (run / "case/flows.safetensors").write_bytes(b"")
    with pytest.raises(hs.InputError, match="flows.safetensors is damaged"):
        hs.predict(run=run, states=expected)


@pytest.mark.usefixtures("ray_running")
def test_a_folder_saved_without_the_newer_keys_resumes_as_it_began(tmp_path):
    """On pseudo-random paths, and with the network that it has."""
    run, old = shutil.copytree(FOLDER, tmp_path / "run"), hs.Run(FOLDER)
    (run / "summary.json").unlink()
    (run / "progress.json").write_text('{"step": 2}')
    files = {role: FOLDER / item["file"] for role, item in old.folder.record()["inputs"].items()}
    assert not {"sequence", "views"} & set(old.settings)
    new = hs.run(hs.RunSettings(**old.settings | files | {"out": run, "resume": True, "workers": 1}))
    assert new.summary["cva"] == pytest.approx(old.summary["cva"], rel=1e-5)
    old_mean, new_mean = (where(each.profile(), metric="cva")["mean"] for each in (old, new))
    np.testing.assert_allclose(new_mean, old_mean, rtol=1e-2)


def test_an_unfinished_folder_goes_on_with_the_schedule_that_it_began_with():
    old = hs.Run(DATA / "pins/folders/quoted-run")
    settings = hs.RunSettings(**old.settings | {"case": "quoted", "market": None, "book": None, "resume": True})
    assert settings.training.is_merged
    assert not prepare(settings, old.folder).settings.training.is_merged
