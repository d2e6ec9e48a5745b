"""From settings, or from a run folder, to a job. All bad input is found here, before Ray starts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from hiersim_dist.errors import InputError
from hiersim_dist.inputs.load import load_inputs, parse_inputs
from hiersim_dist.inputs.source import Source
from hiersim_dist.model.market import Market
from hiersim_dist.pricing.netting import NettedBook, net
from hiersim_dist.settings import ExposureSettings, RunSettings
from hiersim_dist.store.runfolder import Run
from hiersim_dist.xva.case import build_case, resolve_grid
from hiersim_dist.xva.job import XvaJob, largest_sets

S = TypeVar("S", bound=ExposureSettings)


@dataclass(frozen=True)
class Prepared(Generic[S]):
    settings: S  # with the horizon and the sub-steps filled in
    market: Market
    book: NettedBook
    sources: dict[str, Source]
    shared_sets: list[int] | None = None  # a saved run's

    def job(self, only: list[int] | None = None) -> XvaJob:
        settings = RunSettings(**self.settings.model_dump()).with_learner_defaults()
        case = build_case(self.market, self.book, settings, only=only)
        return XvaJob(case, settings, self.shared_sets or largest_sets(case))

    def outline(self) -> XvaJob:
        """The job with only today planned: quick to make, and enough to estimate its memory."""
        return self.job(only=[0])

    def under(self, settings: S) -> "Prepared[S]":
        """The same inputs, which are the slow part, for other settings."""
        if set(getattr(settings, "metrics", [])) - {"cva"} and self.market.bank is None:
            raise InputError(f"{self.sources['market'].name}: bank.spread is missing, and fva, ec and kva need it")
        grid, substeps = resolve_grid(settings, self.market, self.book)
        return replace(self, settings=settings.model_copy(update={"horizon": grid.horizon, "substeps": substeps}))


def prepare(settings: S, fetch: Callable[[str], Source] | None = None) -> Prepared[S]:
    inputs = load_inputs(settings) if fetch is None else parse_inputs(fetch, settings)
    book = net(inputs.book, inputs.market, include_due=settings.due_flows == "include")
    return Prepared(settings, inputs.market, book, inputs.sources).under(settings)


def reopen(run: Run) -> Prepared[RunSettings]:
    """The run's inputs and settings, from its folder alone."""
    if run.folder.record()["command"] != "run":
        raise InputError(f"{run.folder}: was not written by `hiersim run`, so it holds no XVA models")
    saved: dict[str, Any] = run.settings | {"draws": run.summary["draws"]}
    return replace(prepare(RunSettings.of(**saved), run.folder.source), shared_sets=run.summary["shared_sets"])
