"""Every kind of risk task gives the same sums after a GPU has run out of memory in it."""

import numpy as np
import pytest

from hiersim_dist.commands.risk import PreparedRisk
from hiersim_dist.sensitivity import work
from hiersim_dist.sensitivity.calls import risk_calls
from hiersim_dist.sensitivity.sums import Owners, RiskSums
from hiersim_dist.settings import RiskSettings
from tests.gpu_memory import GPU, tracked
from tests.sensitivity.support import BOOK, MARKET
from tests.support import write_case

pytestmark = pytest.mark.filterwarnings("ignore::hiersim_dist.HiersimWarning")


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    """The paths are no multiple of the scrambles, so that the last part is padded."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(work, "RERUN_TRADES", 0)  # so that there are tangents
        files = write_case(tmp_path_factory.mktemp("case"), MARKET, BOOK)
        return PreparedRisk.of(RiskSettings(**files, paths=300, steps=2)).planned()


@pytest.mark.parametrize("method", ["weighed", "through_paths", "through_plans", "credits", "rerun"])
def test_a_task_that_runs_out_of_memory_is_done_in_parts(planned, method):
    job, reruns = planned
    function, *arguments = next(call for call in risk_calls(job, reruns) if call[1] == method)
    found, operations = [], 0
    for is_planted in (False, True):
        with tracked() as memory:
            process = job.on(GPU)
            first = memory.operations
            if is_planted:
                memory.failing = {first + int(0.9 * operations)}
            sums = function(process, *arguments)
            found.append(RiskSums.of(sums, Owners.of(job.base.case)))
            operations = memory.operations - first
        assert memory.refusals == is_planted
    whole, in_parts = found
    assert np.array_equal(in_parts.keys, whole.keys) and whole.slopes.any()
    for ours, theirs in zip(in_parts.slopes, whole.slopes):
        np.testing.assert_allclose(ours, theirs, atol=1e-3 * np.abs(theirs).max() + 1e-7 * np.abs(whole.slopes).max())
    if method == "weighed":
        np.testing.assert_allclose(in_parts.losses, whole.losses, rtol=1e-5)
        np.testing.assert_allclose(in_parts.shares, whole.shares, atol=1e-5 * np.abs(whole.shares).max())
