"""Large books on Ray's cores, and sums that stay with the workers."""

import os
import random
from types import SimpleNamespace

import numpy as np
import pytest
import ray

import hiersim_dist as hs
from hiersim_dist.cluster import tasks
from hiersim_dist.cluster.cores import ClusterCores, free_cores
from hiersim_dist.cluster.reservation import Reservation
from hiersim_dist.cluster.schedules import Schedule
from hiersim_dist.commands import checks
from hiersim_dist.commands.exposure import exposure_calls
from hiersim_dist.commands.risk import PreparedRisk
from hiersim_dist.progress import Progress
from hiersim_dist.sensitivity import probes
from hiersim_dist.sensitivity.calls import risk_calls
from hiersim_dist.settings import Check, ClusterSettings, RiskSettings
from tests.commands.large_books import in_parts, mixed_bank
from tests.support import learned, process_of

pytestmark = pytest.mark.filterwarnings("ignore::hiersim_dist.notices.HiersimWarning")
QUIET = Progress(shown=False)
SIZE = {"steps": 3, "paths": 256, "device": "cpu", "workers": 2, "threads": 1}


@pytest.fixture(scope="module")
def bank(tmp_path_factory):
    return mixed_bank(tmp_path_factory.mktemp("bank"))


def assert_close(found, expected, share):
    """Each column of numbers agrees to this share of its largest."""
    assert found.schema == expected.schema
    for name in expected.column_names:
        ours, theirs = found[name].to_numpy(), expected[name].to_numpy()
        if theirs.dtype.kind == "f":
            np.testing.assert_allclose(ours, theirs, atol=share * np.abs(theirs).max(), err_msg=name)
        else:
            assert (ours == theirs).all(), name


def both_ways(command, folder, capsys, **settings):
    expected = command(**settings, out=folder / "whole")
    with in_parts(50):
        found = command(**settings, out=folder / "parts", progress=True)
    said = capsys.readouterr().err
    assert said.rindex("planning: ") < said.index("worker 0") and "reading: 3/3" in said
    assert found.summary["warnings"] == expected.summary["warnings"] != []
    assert found.summary["cva"] == pytest.approx(expected.summary["cva"], rel=1e-5)
    assert found.folder.names("case") == expected.folder.names("case") != []
    assert_close(found.exposure(), expected.exposure(), 1e-5)
    return found, expected


def test_a_large_books_exposure_is_the_drivers(ray_running, bank, tmp_path, capsys):
    both_ways(hs.exposure, tmp_path, capsys, **bank, **SIZE)


def test_a_large_books_risk_is_the_drivers(ray_running, bank, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(probes, "FEW", 100)  # so that the driver too plans the trades channel by channel
    found, expected = both_ways(hs.risk, tmp_path, capsys, **bank, **SIZE, risks=["spot"])
    assert len(expected.sensitivities())
    assert_close(found.sensitivities(), expected.sensitivities(), 1e-3)
    assert_close(found.contributions(), expected.contributions(), 1e-5)


def test_a_large_books_run_is_the_drivers(ray_running, bank, tmp_path, capsys):
    size = SIZE | {"workers": 1, "twin": {"steps": [1], "states": 16, "inner": 8}}
    found, expected = both_ways(hs.run, tmp_path, capsys, **bank, **size)
    assert_close(found.profile(), expected.profile(), 2e-3)


def die_once(marker):
    if not os.path.exists(marker):
        open(marker, "w").close()
        os._exit(1)
    return "again"


def test_a_part_whose_process_dies_is_made_again_as_often_as_allowed(ray_running, tmp_path):
    cores = ClusterCores(ClusterSettings(retries=1), QUIET)
    assert cores.get("netting", [cores.call(die_once, tmp_path / "a")]) == ["again"]
    cores = ClusterCores(ClusterSettings(retries=0), QUIET)
    with pytest.raises(hs.HiersimError, match="all 0 retries are used: a netting task was lost"):
        cores.get("netting", [cores.call(str, cores.call(die_once, tmp_path / "b"))])


def test_the_driver_prepares_the_parts_itself_while_other_jobs_hold_every_core(ray_running, monkeypatch):
    assert isinstance(free_cores(ClusterSettings(), QUIET), ClusterCores)
    monkeypatch.setattr("hiersim_dist.cluster.cores._SECONDS_FOR_A_CORE", 0.5)
    other_job = Reservation({"CPU": ray.cluster_resources()["CPU"]})
    try:
        assert other_job.is_granted(timeout=60)
        assert not isinstance(free_cores(ClusterSettings(), QUIET), ClusterCores)
    finally:
        other_job.release()


def count(device, number, marker):
    """A large array that counts this call. The process dies at call 9, when its lane already holds a sum."""
    if number == 9:
        die_once(marker)
    return np.eye(1, 50_000, number)[0]


def test_a_killed_workers_calls_count_once_and_only_one_sum_reaches_the_driver(ray_running, tmp_path, monkeypatch):
    received, get = [], ray.get
    monkeypatch.setattr(ray, "get", lambda *given, **options: received.append(get(*given, **options)) or received[-1])
    with tasks.Tasks(ClusterSettings(device="cpu", workers=2, threads=1), QUIET) as lanes:
        total = lanes.total("test", [(count, number, tmp_path / "died") for number in range(12)])
    assert (tmp_path / "died").exists() and (total[:12] == 1).all() and total.sum() == 12
    assert [type(each) for each in received if each is not None and getattr(each, "value", 0) is not None] == [
        np.ndarray
    ]


@pytest.mark.parametrize("lanes", [1, 3, 64])
def test_whatever_is_lost_each_call_counts_once(lanes):
    chance, schedule, running = random.Random(lanes), Schedule([()] * 100, adds=True), {}
    losses = iter(range(30))
    while running or schedule.has_turns:
        for lane in range(lanes):
            if lane not in running and (turn := schedule.next_turn(lane)):
                running[lane] = turn
        turn = running.pop(lane := chance.choice(list(running)))
        if chance.random() < 0.1 and next(losses, None) is not None:
            schedule.put_back(turn)
            schedule.forget(chance.randrange(lanes))
        else:
            own = [] if turn.index is None else [turn.index]
            schedule.keep(lane, turn, sum((kept.handle for kept in turn.sums), own))
    (total,) = schedule.kept.values()
    assert sorted(total.handle) == list(range(100))


def test_exposures_tasks_cover_the_paths_and_stop_growing_in_number():
    def sizes(paths, **options):
        job = SimpleNamespace(paths=paths, steps=100, case=SimpleNamespace(width=4000))
        ranges = [call[1] for call in exposure_calls(job, **options)]
        assert [0, *(each.stop for each in ranges)] == [*(each.start for each in ranges), paths]
        return list(map(len, ranges))

    assert sizes(1 << 16, parts=2) == [2048] * 32
    assert sizes(1 << 16, parts=1, on_gpu=True) == [1 << 16]
    assert sizes(4_000_000, parts=64, on_gpu=True) == [62_500] * 64
    assert len(sizes(1 << 22, parts=2)) == len(sizes(1 << 26, parts=2)) == 64


def test_a_gpu_gets_more_of_risks_paths_a_task(small):
    job, reruns = PreparedRisk.of(RiskSettings(**small, steps=2, paths=1 << 20, risks=["curve"])).planned()
    on_cpu, on_gpu = ([len(call[-1]) for call in risk_calls(job, reruns, on_gpu=gpu)] for gpu in (False, True))
    assert sum(on_cpu) == sum(on_gpu) and min(on_gpu) >= 16 * max(on_cpu)


def test_validation_is_the_same_in_a_gpus_larger_tasks(small, monkeypatch):
    monkeypatch.setattr(checks, "_INNER_PATHS_A_TASK", 80)
    process = process_of(**small, steps=3, paths=256, metrics=["cva", "fva"])
    models, check = learned(process), Check(steps=[1], states=24, inner=8)
    tables = []
    for on_gpu, count in [(False, 3), (True, 1)]:
        asked = checks.requests(process.job, check, method="twin", seed=0, on_gpu=on_gpu)
        answers = {request: process.validate(models.get, request) for request in asked}
        assert len(asked) == count
        tables.append(checks.Results.of(answers, process.job.times).tables()["validation.parquet"])
    assert tables[0]["error"].to_pylist() == pytest.approx(tables[1]["error"].to_pylist(), rel=1e-3)
