"""Folders that release a7eea22 wrote give the same answers for ever. Never regenerate them."""

import shutil

import numpy as np
import pyarrow.csv
import pytest

import hiersim_dist as hs
from hiersim_dist.xva import gaussian
from tests.pins.figures import PINS

pytestmark = [
    pytest.mark.filterwarnings("ignore::hiersim_dist.HiersimWarning"),
    pytest.mark.parametrize("case", ["quoted", "ore-desk"]),
]
FOLDERS = PINS / "folders"


def mispredicted(case):
    """Returns the columns that differ from the stored ones by more than rounding, at any state."""
    run = hs.Run(FOLDERS / f"{case}-run")
    stored = run.folder.read_table("predictions.parquet")
    results = stored.column_names[stored.column_names.index("cva") :]
    assert {"cva", "dva", "fva", "var", "ec", "kva"} < set(results)
    found = hs.predict(run=run.location, states=stored.drop_columns(results))
    assert found["extrapolated"] == stored["extrapolated"]
    wrong = []
    for name in results[:-1]:
        expected = stored[name].to_numpy()
        if not np.allclose(found[name], expected, rtol=1e-4, atol=1e-5 * np.abs(expected).max() + 1e-3):
            wrong.append(name)
    return wrong


def test_a_run_predicts_what_it_did(case):
    assert not mispredicted(case)


def test_a_change_to_the_features_is_noticed(case, monkeypatch):
    monkeypatch.setattr(gaussian, "_UNCALLED", 0.31)
    assert {"quoted": "cva.Damson Bank", "ore-desk": "cva.CP_CSA"}[case] in mispredicted(case)


@pytest.mark.usefixtures("ray_running")
def test_a_run_validates_as_it_did(case, tmp_path):
    stored = hs.Run(FOLDERS / f"{case}-run")
    copy = shutil.copytree(stored.location, tmp_path / "run")
    found = hs.validate(run=copy, workers=1, **stored.settings["twin"])
    order = [("metric", "ascending"), ("step", "ascending")]
    found, expected = found.sort_by(order), stored.validation().sort_by(order)
    assert found["metric"] == expected["metric"]
    for name in ("error", "raw_error", "noise"):
        assert found[name].to_pylist() == pytest.approx(expected[name].to_pylist(), rel=1e-3), name


@pytest.mark.parametrize("command", ["run", "risk"])
def test_a_folder_charges_new_trades_what_it_did(case, command):
    run = hs.Run(FOLDERS / f"{case}-{command}")
    expected = pyarrow.csv.read_csv(f"{run.location}/whatif.csv").to_pylist()
    found = hs.whatif(run=run.location, trades=PINS / f"trades/{case}.csv").to_pylist()
    for ours, theirs in zip(found, expected, strict=True):
        # A charge is the difference of two losses of its client, and has their rounding.
        sizes = [run.summary[f"{side}_by_client"][theirs["client"]]["value"] for side in ("cva", "dva")]
        for label in ("id", "client", "netting_set"):
            assert ours.pop(label) == theirs.pop(label)
        assert ours == pytest.approx(theirs, rel=1e-5, abs=1e-5 * max(sizes))


@pytest.mark.parametrize(("command", "heading"), [("run", "DVA by client"), ("risk", "ontributions")])
def test_a_folder_gets_its_report(case, command, heading, tmp_path):
    copy = shutil.copytree(FOLDERS / f"{case}-{command}", tmp_path / "run")
    hs.write_report(copy)
    assert heading in (copy / "report.html").read_text()
