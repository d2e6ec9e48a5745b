"""Whole runs through the Python API, on one embedded Ray."""

import errno
import os
import shutil
import warnings

import numpy as np
import pyarrow as pa
import pytest
import torch

import hiersim_dist as hs
from hiersim_dist.learning.model import from_bytes
from hiersim_dist.report.run_page import write_run_page
from hiersim_dist.store.lock import locked
from hiersim_dist.store.runfolder import RunFolder
from tests.support import CPU, DATA, SMALL_BOOK, SMALL_MARKET, process_of, scenes, write_case

pytestmark = pytest.mark.usefixtures("ray_running")
SIZE = {"paths": 1001, "steps": 8, "twin": {"states": 64, "inner": 32}}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    market = (
        SMALL_MARKET.replace("Idle", "<script>")
        + "netting_sets: {A: {client: A, threshold: 9000, margin_period: 10D}}\n"
    )
    return write_case(tmp_path_factory.mktemp("case"), market, SMALL_BOOK)


@pytest.fixture(scope="module")
def finished(ray_running, files, tmp_path_factory):
    return hs.run(**files, **SIZE, metrics=["kva"], draws=64, workers=1, out=tmp_path_factory.mktemp("run"))


def models_of(run, step):
    return from_bytes(run.folder.model_bytes(step), CPU)


def test_the_run_folder_keeps_the_contract(finished):
    summary = finished.summary
    assert summary["format_version"] == 2 and {"seed", "versions", "input_hashes", "seconds"} <= set(summary)
    assert all(set(summary[metric]) == {"value", "stderr"} for metric in ("cva", "fva", "ec", "kva"))
    assert summary["cva"]["value"] == pytest.approx(
        sum(client["value"] for client in summary["cva_by_client"].values())
    )
    assert finished.exposure().column_names == ["client", "step", "time", "mean_mtm", "epe", "ene", "pfe"]
    assert finished.profile().column_names == ["metric", "step", "time", "mean", "q01", "q025", "q975", "q99"]
    assert {"metric", "method", "step", "error", "low", "high"} <= set(finished.validation().column_names)
    today = {row["metric"]: row["mean"] for row in finished.profile().to_pylist() if row["step"] == 0}
    assert today == pytest.approx({metric: summary[metric]["value"] for metric in today}, rel=1e-5)
    assert finished.folder.read_json("progress.json") == {"step": 0}
    by_client = ["metric", "method", "client", "step", "time", "error", "low", "high", "resolved", "size"]
    assert finished.validation_by_client().column_names == by_client


def test_exposure_gives_the_runs_own_profiles(finished, files, tmp_path):
    alone = hs.exposure(**files, paths=1001, steps=8, out=tmp_path)
    assert alone.summary["cva"] == pytest.approx(finished.summary["cva"], rel=1e-6)
    np.testing.assert_allclose(alone.exposure()["pfe"], finished.exposure()["pfe"], rtol=1e-5)


@pytest.mark.parametrize("learner", ["paper", pytest.param("survival", marks=pytest.mark.slow)])
def test_one_two_and_three_workers_agree(files, tmp_path, learner):
    """With one batch and one epoch at a vanishing rate, Adam's first moment is a multiple of the first gradient."""
    training = {"batches": 1, "epochs": 1, "rate": 1e-12}
    runs = [
        hs.run(**files, **SIZE, learner=learner, training=training, workers=n, out=tmp_path / str(n)) for n in (1, 2, 3)
    ]
    for run in runs[1:]:
        assert run.summary["cva"] == pytest.approx(runs[0].summary["cva"], rel=1e-6)
        step = max(step for step in range(8) if models_of(run, step)["cva"].network)
        first, own = (models_of(each, step)["cva"].tensors["adam"][0] for each in (runs[0], run))
        assert (own - first).norm() < 1e-5 * first.norm()
    assert [len({worker["pid"] for worker in run.summary["workers"]}) for run in runs] == [1, 2, 3]


def state_table(process, step, paths=40):
    """Simulated states as a user would write them, and their scene."""
    walk, market, times = list(scenes(process, paths, ahead=True)), process.job.case.market, process.job.times
    scene, table = walk[step], {"note": ["x"] * paths, "step": [step] * paths}
    for e, currency in enumerate(market.currencies):
        for lag in range(min(step, 3) + 1):
            rate = walk[step - lag].state.rates[e].double().numpy() + currency.shift(times[step - lag])
            table[f"rate.{currency.name}" + f".lag{lag}" * bool(lag)] = rate
        for back, residual in enumerate(scene.state.past["residual"][:step]):
            start, end = times[step - back - 1 : step - back + 1]
            constant, on_start, on_end, variance = currency.bridge(start, (start + end) / 2, end)
            before, after = (each.state.rates[e].double().numpy() for each in walk[step - back - 1 : step - back + 1])
            noise = np.sqrt(variance / currency.covariance(end - start, end - start)) * residual[e].double().numpy()
            middle = currency.shift((start + end) / 2) + constant + on_start * before + on_end * after + noise
            table[f"rate.{currency.name}.mid{back + 1}"] = middle
    intensity = process.engine.simulator.intensity(scene.state).numpy()
    table |= {"fx.USD": scene.state.gaussian[3].exp().numpy(), "spread.bank": intensity[-1]}
    alive = torch.rand(3, 1, paths, generator=torch.Generator().manual_seed(0)) < 0.7
    for c, client in enumerate(market.clients):
        table |= {f"intensity.{client.name}": intensity[c], f"defaulted.{client.name}": ~alive[c, 0].numpy()}
    return pa.table(table | {"collateral.A": scene.snapshot.calls[0][0][0].numpy()}), scene, alive


def test_predict_gives_the_values_of_the_simulated_states(finished, files):
    process = process_of(**files, **SIZE, metrics=["kva"], draws=64)
    states, scene, alive = state_table(process, 4)
    found = hs.predict(run=finished.location, states=states)
    assert found.column_names[: len(states.columns)] == states.column_names
    for metric, expected in process.values(models_of(finished, 4), scene, alive).items():
        np.testing.assert_allclose(found[metric], expected[0], rtol=1e-3, atol=1e-4 * float(expected.abs().max()))
    np.testing.assert_allclose(np.add(found["cva.A"], found["cva.B"]), found["cva"], rtol=1e-6)
    without = hs.predict(
        run=finished.location, states=states.select([c for c in states.column_names if ".mid" not in c])
    )
    assert 1e-4 < np.abs(np.subtract(without["cva"], found["cva"])).max() / np.max(found["cva"]) < 0.2
    for column in ("fx.USD", "rate.USD.lag1", "defaulted.B", "collateral.A", "spread.bank"):
        with pytest.raises(hs.InputError, match=f"missing column {column}"):
            hs.predict(run=finished.location, states=states.drop_columns(column))
    with pytest.raises(hs.InputError, match="row 1: step: '9' is outside"):
        hs.predict(run=finished.location, states=states.set_column(1, "step", pa.array([9] * 40)))


def test_a_row_of_predict_depends_on_no_other_and_far_ones_are_flagged(finished, files):
    states, _, _ = state_table(process_of(**files, **SIZE), 4)
    alone, first = hs.predict(run=finished.location, states=states), states.slice(0, 1).to_pylist()[0]
    changes = [{"step": 0}, {"rate.EUR": 0.9}, {"fx.USD": 90.0}, {"intensity.A": 3.0}, {"rate.USD.lag1": 0.5}]
    others = pa.Table.from_pylist([first | change for change in changes], states.schema)
    with pytest.warns(hs.HiersimWarning, match=r"row 41: .*far outside .*\(4 more rows"):
        together = hs.predict(run=finished.location, states=pa.concat_tables([states, others]))
    assert together["extrapolated"].to_pylist() == [False] * 40 + [True] * 5
    for metric in ("cva", "fva", "ec", "kva"):
        np.testing.assert_allclose(together[metric][:40], alone[metric], rtol=1e-6)


def test_states_take_units_and_other_headers(finished, files):
    states, _, _ = state_table(process_of(**files, **SIZE), 4)
    expected, names = hs.predict(run=finished.location, states=states), states.column_names
    states = states.set_column(names.index("rate.EUR"), "rate.EUR (%)", [100 * states["rate.EUR"].to_numpy()])
    states = states.rename_columns({"fx.USD": "Dollar", "note": "Barrier"})
    with warnings.catch_warnings(action="error", category=hs.HiersimWarning):
        found = hs.predict(run=finished.location, states=states, columns={"Dollar": "fx.USD"})
    np.testing.assert_allclose(found["cva"], expected["cva"], rtol=1e-5)
    assert found.column_names[: len(names)] == states.column_names


def test_warnings_are_kept_in_the_summary_and_lead_the_report(tmp_path):
    files = write_case(tmp_path, SMALL_MARKET, SMALL_BOOK.replace("\n", ",<b>Trader\n"))
    with pytest.warns(hs.HiersimWarning) as shown:
        run = hs.exposure(**files, paths=64, steps=2, out=tmp_path / "run")
    assert run.summary["warnings"] == [str(w.message) for w in shown if w.category is hs.HiersimWarning]
    page = run.folder.read("report.html").decode()
    assert page.index("not read: &#39;&lt;b&gt;Trader") < page.index("CVA by client")


def test_twin_and_nested_errors_agree_from_the_folder_alone(small, tmp_path):
    run = hs.run(
        **small, paths=1024, steps=8, twin={"steps": [2, 4], "states": 512, "inner": 128}, out=tmp_path / "first"
    )
    for file in small.values():
        os.remove(file)
    shutil.move(run.location, tmp_path / "moved")
    nested = hs.validate(
        run=tmp_path / "moved", method="nested", steps=[2, 4], states=256, inner=1024, seed=5
    ).to_pylist()
    rows = hs.Run(tmp_path / "moved").validation().to_pylist()
    twins = [row for row in rows if row["method"] == "twin"]
    assert len(rows) == 4
    for twin, other in zip(twins, nested):
        assert max(twin["low"], other["low"]) < min(twin["high"], other["high"]) and other["noise"] < twin["noise"]
    assert "Learned against nested" in (tmp_path / "moved/report.html").read_text()
    with pytest.raises(hs.GateError, match="above max_error"):
        hs.validate(run=tmp_path / "moved", steps=[4], states=16, max_error=1e-4)


def test_the_report_is_one_offline_page_that_stays_small_with_many_clients(finished, tmp_path):
    page = finished.folder.read("report.html").decode()
    assert "&lt;script&gt;" in page and "<script" not in page and "http" not in page.replace("http-equiv", "")
    shutil.copytree(finished.location, tmp_path / "run")
    many = {f"K{i}": {"value": 1e-3, "stderr": 0.0} for i in range(2000)}
    write_run_page(
        RunFolder(tmp_path / "run"), finished.summary | {"cva_by_client": finished.summary["cva_by_client"] | many}
    )
    crowded = (tmp_path / "run/report.html").read_text()
    assert "The other 1,988 clients" in crowded and crowded.count("<img") == page.count("<img")


def test_a_folder_in_use_is_never_overwritten(finished, files, tmp_path):
    before = finished.folder.read("summary.json")
    with pytest.raises(hs.InputError, match="finished run"):
        hs.run(**files, out=finished.location)
    same = {**files, **SIZE, "metrics": ["kva"], "draws": 64, "out": finished.location, "resume": True}
    with pytest.raises(hs.InputError, match="seed was 0 and is now 1"):
        hs.run(**same, seed=1)
    with pytest.raises(hs.InputError, match="the book file .* differs"):
        hs.run(**same | {"book": write_case(tmp_path, "", SMALL_BOOK.replace("0.035", "0.036"))["book"]})
    with pytest.raises(hs.InputError, match="holds other files"):
        hs.run(**files, out=tmp_path)
    with locked(RunFolder(finished.location)), pytest.raises(hs.InputError, match="another job is writing"):
        hs.run(**same)
    hs.run(**same, workers=2)
    assert finished.folder.read("summary.json") == before


@pytest.mark.slow
def test_a_full_disk_leaves_the_run_resumable(finished, files, tmp_path, monkeypatch):
    settings, replace = {**files, **SIZE, "metrics": ["kva"], "draws": 64, "workers": 1, "out": tmp_path}, os.replace

    def full(source, target):
        if "step-00003" in str(target):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    with monkeypatch.context() as patch, pytest.raises(hs.HiersimError, match="(?s)No space left.*resume=true"):
        patch.setattr(os, "replace", full)
        hs.run(**settings)
    written = (tmp_path / "models/step-00004.safetensors").stat().st_mtime_ns
    resumed = hs.run(**settings, resume=True)
    assert resumed.summary["resumed_at_step"] == 4
    assert (tmp_path / "models/step-00004.safetensors").stat().st_mtime_ns == written
    assert resumed.profile().equals(finished.profile())


def test_a_loss_that_is_not_finite_stops_the_run(files, tmp_path):
    with pytest.raises(hs.HiersimError, match="cva at date .: the training loss is not finite"):
        hs.run(**files, **SIZE, training={"rate": 1e30}, out=tmp_path)
    assert (tmp_path / "progress.json").exists() and not (tmp_path / "summary.json").exists()


def test_a_job_that_cannot_fit_is_refused_with_the_workers_that_it_needs(files, tmp_path):
    with pytest.raises(hs.InputError, match=r"it needs [\d,]+ workers"):
        hs.run(**files, paths=10**9, out=tmp_path)


def test_a_request_that_cannot_be_met_says_what_is_missing(files, tmp_path):
    with pytest.raises(hs.HiersimError, match=r"after 1 s the cluster has not supplied .*1 GPU \(it has 0"):
        hs.run(**files, **SIZE, device="cuda", wait=1, out=tmp_path)


def test_a_run_folder_of_format_one_still_opens(tmp_path):
    """Every later release must pass this on the same stored folder."""
    shutil.copytree(DATA / "format-1", tmp_path / "run")
    expected = hs.Run(tmp_path / "run").folder.read_table("predictions.parquet")
    metrics = ["cva", "fva", "var", "ec", "kva"]
    found = hs.predict(run=tmp_path / "run", states=expected.drop_columns([*metrics, "cva.A", "cva.B", "cva.Idle"]))
    for metric in metrics:
        np.testing.assert_allclose(found[metric], expected[metric], rtol=1e-3, atol=0.5)
    assert len(hs.validate(run=tmp_path / "run", steps=[1], states=16, inner=8)) == 4
    assert hs.write_report(tmp_path / "run").endswith("report.html")
