"""A folder of format 1 keeps the book that its networks learned. The release itself wrote this one."""

import shutil

import numpy as np
import pytest

import hiersim_dist as hs
from tests.support import DATA

FOLDER = DATA / "format-1-misread"


def test_it_predicts_what_the_release_did_and_warns_that_the_files_now_read_otherwise():
    expected = hs.Run(FOLDER).folder.read_table("predictions.parquet")
    with pytest.warns(hs.HiersimWarning, match="keeps its inputs as the release .* now refused: 3 problems"):
        found = hs.predict(run=FOLDER, states=expected.drop_columns(["cva", "cva.A"]))
    np.testing.assert_allclose(found["cva"], expected["cva"], rtol=1e-4)


@pytest.mark.usefixtures("ray_running")
@pytest.mark.filterwarnings("ignore")
def test_it_validates_and_resumes_on_the_book_that_it_learned(tmp_path):
    shutil.copytree(FOLDER, tmp_path / "run")
    old = hs.Run(FOLDER)
    errors = old.validation()["error"].to_pylist()
    assert hs.validate(run=tmp_path / "run", steps=[2], states=32, inner=16)["error"].to_pylist() == pytest.approx(
        errors, rel=1e-2
    )
    (tmp_path / "run/summary.json").unlink()
    (tmp_path / "run/progress.json").write_text('{"step": 3}')
    for item in old.folder.record()["inputs"].values():
        shutil.copy(FOLDER / item["file"], tmp_path / item["name"])
    given = {key: old.settings[key] for key in ("paths", "steps", "due_flows", "twin")}
    new = hs.run(
        market=tmp_path / "market.yaml", book=tmp_path / "book.csv", **given, out=tmp_path / "run", resume=True
    )
    assert new.summary["format_version"] == 1 and new.summary["cva"] == pytest.approx(old.summary["cva"], rel=1e-6)
    np.testing.assert_allclose(new.exposure()["epe"], old.exposure()["epe"], rtol=1e-5)
