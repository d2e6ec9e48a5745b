"""Checkpoints are written in the background, and count only when they are complete."""

import random
import threading
import time

import pytest

from hiersim_dist.cluster import checkpoints
from hiersim_dist.cluster.checkpoints import CheckpointWriter
from hiersim_dist.cluster.failures import WorkerLostError
from hiersim_dist.store.folder import StorageError
from hiersim_dist.store.runfolder import RunFolder
from tests.local_cluster import wait_until

LAST = 9


class Store:
    """Keeps the dates in memory. `before_model` and `before_progress` may delay a write or fail it."""

    def __init__(self, before_model=lambda step: None, before_progress=lambda step: None, last=LAST):
        self.before_model, self.before_progress, self.last = before_model, before_progress, last
        self.models, self.progress, self.too_soon = {}, [], []

    def write_model(self, step, content):
        self.before_model(step)
        self.models[step] = content

    def write_progress(self, step):
        self.too_soon += [later for later in range(step, self.last + 1) if later not in self.models]
        self.before_progress(step)
        self.progress.append(step)


def add(writer, first=0, last=LAST):
    for step in range(last, first - 1, -1):
        writer.add(step, b"model")


def failing_at(failed):
    def write(step):
        if step == failed:
            raise StorageError(f"cannot write {step}")

    return write


def test_progress_never_passes_a_model_that_is_still_being_written():
    gate = threading.Event()
    store = Store(lambda step: step == 6 and gate.wait(60))
    with CheckpointWriter(store) as writer:
        add(writer)
        wait_until(lambda: len(store.models) == LAST and store.progress[-1:] == [7], seconds=30)
        gate.set()
    assert store.progress[-1] == 0 and min(store.progress[:-1]) == 7 and not store.too_soon


def test_writes_that_end_in_any_order_count_in_order():
    delays = random.Random(0)
    store = Store(lambda _: time.sleep(delays.uniform(0, 0.01)), lambda _: time.sleep(0.02), last=199)
    with CheckpointWriter(store) as writer:
        add(writer, last=199)
    assert not store.too_soon and store.progress[-1] == 0
    assert store.progress == sorted(set(store.progress), reverse=True) and len(store.progress) < 100


def test_a_failed_model_stops_the_training_and_no_earlier_date_counts():
    store, added = Store(failing_at(995), last=999), []
    with pytest.raises(StorageError, match="cannot write 995"), CheckpointWriter(store) as writer:
        for step in range(999, -1, -1):
            writer.add(step, b"model")
            added.append(step)
    assert store.progress[-1] == 996 and len(added) <= 5 + checkpoints.MOST_WAITING_DATES


@pytest.mark.parametrize("what", ["before_model", "before_progress"])
def test_a_failure_of_the_last_write_is_raised_too(what):
    store = Store(**{what: failing_at(0)})
    with pytest.raises(StorageError), CheckpointWriter(store) as writer:
        add(writer)
    assert 0 not in store.progress


@pytest.mark.parametrize("cause", [WorkerLostError("lost"), KeyboardInterrupt()], ids=["lost worker", "Ctrl-C"])
def test_the_finished_dates_outlive_an_interruption(cause):
    store = Store(lambda _: time.sleep(0.2))
    with pytest.raises(type(cause)), CheckpointWriter(store) as writer:
        add(writer, first=4)
        raise cause
    assert store.progress[-1] == 4


@pytest.mark.parametrize(("cause", "shown"), [(WorkerLostError, StorageError), (KeyboardInterrupt, KeyboardInterrupt)])
def test_a_lost_worker_does_not_hide_a_failed_write(cause, shown):
    gate = threading.Event()
    store = Store(lambda step: gate.wait(60) and failing_at(5)(step))
    with pytest.raises(shown), CheckpointWriter(store) as writer:
        add(writer, first=4)
        gate.set()
        raise cause("interrupted")
    assert store.progress[-1] == 6


@pytest.mark.parametrize(("limit", "value"), [("MOST_WAITING_DATES", 3), ("MOST_WAITING_BYTES", 15)])
def test_training_waits_for_a_store_that_is_far_behind(monkeypatch, limit, value):
    monkeypatch.setattr(checkpoints, limit, value)
    gate, begun = threading.Event(), []
    store = Store(lambda step: begun.append(step) or gate.wait(60))
    with CheckpointWriter(store) as writer:
        training = threading.Thread(target=add, args=[writer])
        training.start()
        wait_until(lambda: len(begun) >= 4, seconds=30)
        training.join(0.3)
        held = len(begun)
        gate.set()
        training.join()
    assert held == 4 and store.progress[-1] == 0


def test_on_s3_a_write_is_one_request_and_the_job_reads_back_none(s3_server):
    folder, content = RunFolder(s3_server.uri("requests")), random.Random(0).randbytes(300_000)
    s3_server.requests.clear()
    with CheckpointWriter(folder) as writer:
        writer.add(3, content)
    assert folder.earliest_step() == 3 and folder.model_bytes(3) == content
    assert s3_server.requests == [
        ("PUT", "/bucket/requests/models/step-00003.safetensors"),
        ("PUT", "/bucket/requests/progress.json"),
    ]
    reopened = RunFolder(folder.location)
    assert reopened.model_bytes(3) == content and [method for method, _ in s3_server.requests[2:]] == ["HEAD", "GET"]
    assert reopened.earliest_step() == 3


def test_a_write_that_s3_refuses_is_an_error_and_does_not_count(s3_server):
    """The refusal comes only as the file is closed."""
    folder = RunFolder(s3_server.uri("run", bucket="absent"))
    with pytest.raises(StorageError, match="cannot write models/step-00003"), CheckpointWriter(folder) as writer:
        writer.add(3, b"model")
    assert folder.earliest_step() is None
