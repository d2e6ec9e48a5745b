"""On the stand-in GPU, the estimate covers the live tensors, and a block that does not fit is halved."""

import numpy as np
import pytest
import torch

import hiersim_dist as hs
from hiersim_dist.blocks import BlockTooLargeError
from hiersim_dist.commands.prepare import prepare
from hiersim_dist.learning.allocation import whole_shard
from hiersim_dist.learning.backward import Backward
from hiersim_dist.learning.interface import RUNTIME_BYTES
from hiersim_dist.learning.model import from_bytes, to_bytes
from hiersim_dist.validation.samples import Request
from hiersim_dist.xva import spec
from hiersim_dist.xva.footprint import table_bytes, walk_footprint
from tests.gpu_memory import GPU, tracked

pytestmark = pytest.mark.filterwarnings("ignore::hiersim_dist.HiersimWarning")
AMPLE = 16 << 30
MOST_ABOVE = 2.5  # times the peak
# Each book's settings, and how it is generated if it is no example.
BOOKS = {
    "paper": ({"case": "paper", "steps": 8}, None),
    "quoted": ({"case": "quoted", "steps": 6}, None),
    "bank": ({"steps": 4}, {"trades": 1500, "clients": 300, "products": "all", "currencies": 4, "years": 6}),
    "linear": ({"steps": 3, "horizon": 1}, {"trades": 10_000, "products": "linear"}),
}


def job_of(**settings):
    return prepare(hs.RunSettings.of(**settings).with_learner_defaults()).job()


@pytest.fixture(scope="module", params=BOOKS)
def job(request, tmp_path_factory):
    settings, book = BOOKS[request.param]
    files = hs.generate(**book, out=tmp_path_factory.mktemp("book")) if book else {}
    return job_of(**files, **settings, paths=4096)


@pytest.fixture(scope="module", autouse=True)
def host_tables():
    """Makes the tables that a process keeps on the host, which the stand-in would count."""
    job_of(steps=1, paths=32).on(torch.device("cpu")).exposure(range(32))


def expose(job):
    return job.on(GPU).exposure(range(job.paths))


def simulate(job):
    process = job.on(GPU)
    return Backward(process, whole_shard(process))


def train(job):
    backward = simulate(job)
    return {step: to_bytes(backward.learn(step)) for step in range(job.steps, -1, -1)}


def exposure_estimate(job, free):
    tables = table_bytes(job.case)
    return tables + walk_footprint(job.case).peak(job.paths, free - tables)


def training_estimate(job, free):
    return job.on_gpus(free=free, halvings=0).memory(1)


COMMANDS = pytest.mark.parametrize(
    ("work", "estimate"), [(expose, exposure_estimate), (train, training_estimate)], ids=["exposure", "run"]
)


def assert_covered(job, work, estimate, free=AMPLE):
    """Returns the peak. The allowance for CUDA and its libraries is taken off both the estimate and the GPU."""
    allowed = estimate(job, free) - RUNTIME_BYTES
    with tracked(capacity=free - RUNTIME_BYTES, reported=free) as memory:
        work(job)
    print(f"estimate {allowed / 2**20:.1f} MB, peak {memory.peak / 2**20:.1f} MB: {allowed / memory.peak:.2f} times")
    assert memory.peak <= allowed <= MOST_ABOVE * memory.peak and not memory.refusals
    return memory.peak


@COMMANDS
def test_the_estimate_covers_the_live_tensors(job, work, estimate):
    assert_covered(job, work, estimate)


@pytest.mark.parametrize(
    "settings",
    [
        {"metrics": ["kva", "dva"]},
        {"learner": "paper", "training": {"epochs": 1, "batches": 4}},
        {"views": 0, "training": {"epochs": 1, "batches": 4}},
        {"default_time": "next_date", "sequence": "random", "sampling": "iid"},
    ],
    ids=["every metric", "paper", "no views", "as published"],
)
def test_it_covers_the_other_learners_and_metrics(settings):
    assert_covered(job_of(case="quoted", steps=4, paths=2048, **settings), train, training_estimate)


@pytest.mark.parametrize("keeps_all", [True, False], ids=["every date kept", "dates recomputed"])
def test_it_covers_a_run_on_many_dates(monkeypatch, keeps_all):
    if not keeps_all:
        monkeypatch.setattr(spec, "_KEEP_ALL_BELOW", 0)
    assert_covered(job_of(steps=40, paths=4096), train, training_estimate)


@COMMANDS
def test_a_small_gpu_takes_smaller_blocks_and_never_runs_out(work, estimate):
    job = job_of(case="hard", steps=4, paths=8192)
    whole = assert_covered(job, work, estimate)
    free = RUNTIME_BYTES + int(0.9 * whole)
    assert estimate(job, free) <= free
    assert_covered(job, work, estimate, free)


@pytest.fixture(scope="module")
def quoted():
    return job_of(case="quoted", steps=3, paths=512, metrics=["fva", "dva"], training={"epochs": 1, "batches": 4})


def assert_same_sums(found, expected):
    assert found.paths == expected.paths and np.array_equal(found.scrambles[:, -1], expected.scrambles[:, -1])
    assert np.array_equal(found.histogram.sum(-1), expected.histogram.sum(-1))
    for name in ("profile", "losses", "scrambles"):
        ours, theirs = getattr(found, name), getattr(expected, name)
        np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-6 * np.abs(theirs).max())


def with_failures(job, work, *, block=None):
    """Returns work(process) when all goes well, and when memory runs out late in its first try and again soon after."""
    results, operations = [], 0
    for is_planted in (False, True):
        with tracked() as memory:
            process = job.on(GPU)
            process.block = block or process.block
            first = memory.operations
            if is_planted:
                memory.failing = {first + int(share * operations) for share in (0.9, 1.2)}
            results.append(work(process))
            operations = memory.operations - first
        assert memory.refusals == 2 * is_planted
    return results


def test_exposure_counts_each_path_once_after_running_out_in_a_later_block(quoted):
    expected, found = with_failures(quoted, lambda process: process.exposure(range(32, 512)), block=160)
    assert_same_sums(found, expected)


def test_blocks_are_halved_until_they_fit_and_stay_so():
    job = job_of(case="hard", steps=3, paths=8192)
    with tracked() as ample:
        expected = expose(job)
    with tracked(capacity=ample.peak // 3, reported=AMPLE) as memory:
        process = job.on(GPU)
        assert_same_sums(process.exposure(range(job.paths)), expected)
        assert (process.block, memory.refusals) == (2048, 2)
        process.exposure(range(job.paths))
        assert memory.refusals == 2


def test_where_no_block_fits_the_error_is_torchs_own(quoted):
    """cluster/failures.py then tells the user that the GPU ran out of memory."""
    with tracked() as memory:
        process = quoted.on(GPU)
        memory.capacity = memory.live + 1000
        with pytest.raises(torch.OutOfMemoryError):
            process.exposure(range(512))
    assert memory.refusals == 5  # from 512 paths down to 32


def test_the_trainings_simulation_is_the_same_after_running_out(quoted):
    def simulated(process):
        sample = process.simulate(whole_shard(process))
        return sample.statistics(), sample.rows("cva", 0, now={}, later={}).labels.cpu()

    (expected_sums, expected_labels), (sums, labels) = with_failures(quoted, simulated)
    assert_same_sums(sums, expected_sums)
    np.testing.assert_allclose(labels, expected_labels, rtol=1e-4, atol=1e-5 * expected_labels.max())


def test_running_out_while_labels_are_made_asks_for_smaller_blocks(quoted):
    """tests/cluster/test_halving.py shows what the driver does then."""
    for halvings, error, words in [
        (0, BlockTooLargeError, "block of 512 paths at date 3"),
        (1, BlockTooLargeError, "block of 256 paths"),
        (4, torch.OutOfMemoryError, "Tried to allocate"),
    ]:
        with tracked() as memory:
            backward = simulate(quoted.on_gpus(free=AMPLE, halvings=halvings))
            memory.failing = {memory.operations + 3}
            with pytest.raises(error, match=words):
                backward.learn(quoted.steps)


@pytest.fixture(scope="module")
def models(quoted):
    with tracked():
        saved = train(quoted)
    return lambda step: from_bytes(saved[step], GPU)


def test_validation_is_the_same_after_running_out(quoted, models):
    request = Request("twin", 1, range(16), 32, 0)
    expected, found = with_failures(quoted, lambda process: process.validate(models, request))
    assert set(found) == {"cva", "fva", "dva"}
    for metric, samples in expected.items():
        scale = np.abs(samples.labels).max()
        np.testing.assert_allclose(found[metric].labels, samples.labels, rtol=1e-4, atol=1e-5 * scale)
    expected, found = with_failures(quoted, lambda process: process.inner_labels(request))
    np.testing.assert_allclose(found["cva"], expected["cva"], rtol=1e-4, atol=1e-5 * expected["cva"].max())


def test_the_profile_is_the_same_after_running_out(quoted, models):
    def profile(process):
        """The order of its rows follows the blocks."""
        values = process.profile(models, torch.arange(256, device=GPU))
        return {metric: rows.sort().values.cpu() for metric, rows in values.items()}

    expected, found = with_failures(quoted, profile)
    for metric, values in expected.items():
        np.testing.assert_allclose(found[metric], values, rtol=1e-4, atol=1e-5 * values.max())
