"""`hiersim risk`."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from hiersim_dist import notices
from hiersim_dist.cluster import runtime
from hiersim_dist.commands.exposure import exposure_calls
from hiersim_dist.commands.finish import finish, write_exposure
from hiersim_dist.commands.large_book import claimed, cores_on_demand, saving_case
from hiersim_dist.commands.load import load_any_size
from hiersim_dist.commands.prepare import Prepared, netted, with_plans
from hiersim_dist.cores import Cores, Stored
from hiersim_dist.pricing.netting import Plans
from hiersim_dist.products.book import Book
from hiersim_dist.products.book_parts import BookInParts
from hiersim_dist.progress import Progress, Stopwatch
from hiersim_dist.sensitivity.calls import FEWEST_PATHS, risk_calls
from hiersim_dist.sensitivity.job import RiskJob
from hiersim_dist.sensitivity.moves import Moves, moves_of
from hiersim_dist.sensitivity.probes import Probes
from hiersim_dist.sensitivity.quotes import Quote, quotes_of
from hiersim_dist.sensitivity.reruns import Rerun
from hiersim_dist.sensitivity.results import Results, quote_table
from hiersim_dist.sensitivity.spec import Tangent
from hiersim_dist.sensitivity.sums import Found, Owners, RiskSums
from hiersim_dist.sensitivity.work import work_for
from hiersim_dist.sensitivity.work_in_parts import work_on_cores
from hiersim_dist.settings import RiskSettings, check_typed
from hiersim_dist.store.folder import new_location
from hiersim_dist.store.runfolder import Run, RunFolder
from hiersim_dist.xva.case import Case
from hiersim_dist.xva.job import XvaJob
from hiersim_dist.xva.planner import MANY_SETS

_MOST_EXPOSURE_TASKS = 512


@dataclass(frozen=True)
class PreparedRisk:
    base: Prepared[RiskSettings]
    book: Book  # with its par rates fixed; a large one has no products here
    quotes: list[Quote]
    moves: Moves
    parts: BookInParts | None = None  # of a large book

    @classmethod
    def of(cls, settings: RiskSettings, cores: Callable[[], Cores] | None = None) -> "PreparedRisk":
        inputs = load_any_size(settings, cores)
        base, quotes = netted(settings, inputs), quotes_of(inputs.market_file)
        usual = settings.paths if len(base.book.netting_sets) <= MANY_SETS else FEWEST_PATHS
        filled = {"rerun_paths": min(settings.rerun_paths or usual, settings.paths)}
        base = replace(base, settings=base.settings.model_copy(update=filled))
        moves = moves_of(inputs.market_file, inputs.market, quotes, settings.risks)
        if isinstance(inputs.book, BookInParts):
            return cls(base, inputs.book.roster, quotes, moves, inputs.book)
        return cls(base, inputs.book.struck(inputs.market, include_due=base.book.include_due), quotes, moves)

    def planned(self) -> tuple[RiskJob, list[Rerun]]:
        """Returns the whole job and its reruns, for a book that is not in parts."""
        assert self.parts is None
        work = work_for(self.book, self.base.book, self.base.market, self.moves)
        return self._job(self.base.job(), work.shares, work.slopes, work.tangents), work.reruns

    def planned_anywhere(self) -> tuple[RiskJob, list[Rerun], RiskJob | Stored[RiskJob]]:
        """Returns the job as the driver reads it, its reruns, and the job as the workers get it.

        A large book's products, probes and plans stay on the cores.
        """
        base = self.base
        if self.parts is None or base.held is None:
            job, reruns = self.planned()
            return job, reruns, job
        work = work_on_cores(self.parts, base.book, base.held.book, base.market, self.moves)
        outline, batches = base.stored_job()
        job = self._job(outline, [], [], work.methods.tangents)
        self.parts.cores.wait("probes", [work.book, *work.shares, *work.slopes])
        return job, work.methods.reruns, Stored(partial(_whole, job), (batches, [work.book], work.shares, work.slopes))

    def _job(self, base: XvaJob, shares: list[Probes], slopes: list[Probes], tangents: list[Tangent]) -> RiskJob:
        include_due, rerun_paths = self.base.book.include_due, self.base.settings.rerun_paths or 0
        return RiskJob(base, self.book, include_due, shares, slopes, self.moves.credits, tangents, rerun_paths)


def _whole(
    job: RiskJob, batches: list[list[Plans]], book: list[Book], shares: list[list[Probes]], slopes: list[list[Probes]]
) -> RiskJob:
    base = with_plans(job.base, batches)
    return replace(job, base=base, book=book[0], shares=list(chain(*shares)), slopes=list(chain(*slopes)))


def _as_sums(process: Any, owners: Owners, function: Callable[..., Found], *arguments: Any) -> RiskSums:
    return RiskSums.of(function(process, *arguments), owners)


def _outline(job: RiskJob, reruns: list[Rerun], *, on_gpu: bool) -> tuple[Case, list[tuple[Any, ...]]]:
    """Returns the case without its plans, and every task. The exposures come last, as their sums are the largest."""
    exposures = exposure_calls(job.base, parts=1, on_gpu=on_gpu, most_rounds=_MOST_EXPOSURE_TASKS)
    owners = Owners.of(job.base.case)
    calls = [(_as_sums, owners, *call) for call in [*risk_calls(job, reruns, on_gpu=on_gpu), *exposures]]
    return job.base.case.without_plans(), calls


@notices.collected()
def risk(settings: RiskSettings | None = None, /, *, progress: Progress | bool = False, **changes: Any) -> Run:
    """What `exposure` gives, with the CVA's and the DVA's sensitivities and each trade's share of them."""
    check_typed(changes)
    settings, clock = RiskSettings.of(settings, **changes), Stopwatch()
    runtime.check_device(settings)
    folder = RunFolder(settings.out or new_location("risk"))
    progress = Progress.of(progress)
    with contextlib.ExitStack() as connection:
        with clock("inputs"):
            prepared = PreparedRisk.of(settings, cores_on_demand(connection, settings, progress))
        with claimed(folder, "risk", prepared.base):
            with clock("startup"):
                connection.enter_context(runtime.connected(settings))
            case, sums, workers = _simulate(prepared, folder, progress, clock)
            connection.close()
            return finish(folder, _write(folder, prepared, case, sums) | {"workers": workers}, clock)


def _simulate(
    prepared: PreparedRisk, folder: RunFolder, progress: Progress, clock: Stopwatch
) -> tuple[Case, RiskSums, list[dict[str, Any]]]:
    """Returns the case without its plans, the sums over all paths, and the workers that made them."""
    with contextlib.ExitStack() as stack:
        with clock("startup"):
            planned = [runtime.meanwhile(prepared.planned_anywhere)]
            from hiersim_dist.cluster.tasks import Tasks

            # A job can take gigabytes, so the driver lets go of it once Ray has it.
            tasks = stack.enter_context(Tasks(prepared.base.settings, progress, lambda: planned.pop()()[2]))
            if not prepared.parts:
                tasks.warm_up()
            case, calls = _outline(*planned[0]()[:2], on_gpu=tasks.plan.gpu)
        with clock("simulation"), saving_case(folder, prepared.base):
            return case, tasks.total("risk", calls), tasks.workers


def _write(folder: RunFolder, prepared: PreparedRisk, case: Case, sums: RiskSums) -> dict[str, Any]:
    """Writes every table, and returns the summary's part on today's CVA and DVA."""
    assert sums.exposure is not None
    settings = prepared.base.settings
    results = Results(case, prepared.book, settings.paths)
    results.add(sums)
    summary = write_exposure(folder, case, sums.exposure)
    by_client = np.transpose(sums.exposure.losses[:, 0, :-1]) / settings.paths
    folder.write_table("contributions.parquet", results.contributions(by_client))
    table = results.sensitivities(prepared.quotes, settings.risks, prepared.moves.through_vols)
    folder.write_table("sensitivities.parquet", table)
    folder.write_table("quotes.parquet", quote_table(prepared.quotes))
    return summary
