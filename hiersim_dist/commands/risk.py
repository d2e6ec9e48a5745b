"""`hiersim risk`."""

import contextlib
import functools
import operator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hiersim_dist import notices
from hiersim_dist.cluster import runtime
from hiersim_dist.commands.exposure import exposure_calls
from hiersim_dist.commands.finish import finish, write_exposure
from hiersim_dist.commands.load import load_inputs
from hiersim_dist.commands.prepare import Prepared, netted
from hiersim_dist.products.book import Book
from hiersim_dist.progress import Progress, Stopwatch
from hiersim_dist.sensitivity.calls import FEWEST_PATHS, risk_calls
from hiersim_dist.sensitivity.job import RiskJob
from hiersim_dist.sensitivity.moves import Moves, moves_of
from hiersim_dist.sensitivity.quotes import Quote, quotes_of
from hiersim_dist.sensitivity.reruns import Rerun
from hiersim_dist.sensitivity.results import Results, quote_table
from hiersim_dist.sensitivity.work import work_for
from hiersim_dist.settings import RiskSettings, check_typed
from hiersim_dist.store.folder import new_location
from hiersim_dist.store.runfolder import Run, RunFolder, describe
from hiersim_dist.xva.case import Case
from hiersim_dist.xva.exposure_sums import ExposureSums
from hiersim_dist.xva.planner import MANY_SETS


@dataclass(frozen=True)
class PreparedRisk:
    base: Prepared[RiskSettings]
    book: Book
    quotes: list[Quote]
    moves: Moves

    @classmethod
    def of(cls, settings: RiskSettings) -> "PreparedRisk":
        inputs = load_inputs(settings)
        base, quotes = netted(settings, inputs), quotes_of(inputs.market_file)
        usual = settings.paths if len(base.book.netting_sets) <= MANY_SETS else FEWEST_PATHS
        filled = {"rerun_paths": min(settings.rerun_paths or usual, settings.paths)}
        base = replace(base, settings=base.settings.model_copy(update=filled))
        book = inputs.book.struck(inputs.market, include_due=base.book.include_due)
        return cls(base, book, quotes, moves_of(inputs.market_file, inputs.market, quotes, settings.risks))

    def planned(self) -> tuple[RiskJob, list[Rerun]]:
        base = self.base
        work = work_for(self.book, base.book, base.market, self.moves)
        return RiskJob(
            base.job(),
            self.book,
            base.book.include_due,
            work.shares,
            work.slopes,
            self.moves.credits,
            work.tangents,
            base.settings.rerun_paths or 0,
        ), work.reruns


def _outline(job: RiskJob, reruns: list[Rerun]) -> tuple[Case, list[tuple[Any, ...]]]:
    """The case without its plans, and every task."""
    calls = [*risk_calls(job, reruns), *exposure_calls(job.base, parts=1)]
    return job.base.case.without_plans(), calls


@notices.collected()
def risk(settings: RiskSettings | None = None, /, *, progress: Progress | bool = False, **changes: Any) -> Run:
    """What `exposure` gives, with the CVA's and the DVA's sensitivities and each trade's share of them."""
    check_typed(changes)
    settings, clock = RiskSettings.of(settings, **changes), Stopwatch()
    runtime.check_device(settings)
    folder = RunFolder(settings.out or new_location("risk"))
    with clock("inputs"):
        prepared = PreparedRisk.of(settings)
    base = prepared.base
    record = describe("risk", base.settings, base.sources)
    with folder.claimed(record, base.sources, resume=False, case=base.files()), contextlib.ExitStack() as stack:
        with clock("startup"):
            stack.enter_context(runtime.connected(settings))
            planned = [runtime.meanwhile(prepared.planned)]
            from hiersim_dist.cluster.tasks import Tasks

            # A large book's job takes gigabytes, so the driver lets go of it once Ray has it.
            tasks = stack.enter_context(Tasks(settings, Progress.of(progress), lambda: planned.pop()()[0]))
            tasks.warm_up()
            case, calls = _outline(*planned[0]())
        results, parts = Results(case, prepared.book, settings.paths), list[ExposureSums]()
        with clock("simulation"):
            for _, found in tasks.map("risk", calls):
                if isinstance(found, ExposureSums):
                    parts = [functools.reduce(operator.add, [*parts, found])]
                else:
                    results.add(found)
        stack.close()
        summary = write_exposure(folder, case, parts[0])
        by_client = np.transpose(parts[0].losses[:, 0, :-1]) / settings.paths
        folder.write_table("contributions.parquet", results.contributions(by_client))
        table = results.sensitivities(prepared.quotes, settings.risks, prepared.moves.through_vols)
        folder.write_table("sensitivities.parquet", table)
        folder.write_table("quotes.parquet", quote_table(prepared.quotes))
        return finish(folder, summary | {"workers": tasks.workers}, clock)
