"""From settings, or from a run folder, to a job. All bad input is found here, before Ray starts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from hiersim_dist import notices
from hiersim_dist.commands.load import Inputs, load_inputs, parse_inputs
from hiersim_dist.errors import InputError
from hiersim_dist.inputs.format_1 import Format1Reading
from hiersim_dist.inputs.reading import Reading
from hiersim_dist.inputs.source import Source
from hiersim_dist.model.market import Market
from hiersim_dist.pricing.netting import NettedBook, net
from hiersim_dist.pricing.today import trade_values
from hiersim_dist.settings import ExposureSettings, RunSettings
from hiersim_dist.store.runfolder import Run, RunFolder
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


def prepare(settings: S, folder: RunFolder | None = None) -> Prepared[S]:
    """A run that is resumed in `folder` goes on with the reading that it began with."""
    if folder and getattr(settings, "resume", False) and folder.format() == 1:
        return _netted(settings, _as_format_1(lambda reading: load_inputs(settings, reading), settings, folder))
    return _netted(settings, load_inputs(settings))


def _netted(settings: S, inputs: Inputs) -> Prepared[S]:
    book = net(inputs.book, inputs.market, include_due=settings.due_flows == "include")
    return Prepared(settings, inputs.market, book, inputs.sources).under(settings)


def _as_format_1(read: Callable[[type[Reading]], Inputs], settings: ExposureSettings, folder: RunFolder) -> Inputs:
    """The inputs as the first release read them, with a warning if they now read otherwise."""
    then, include_due = read(Format1Reading), settings.due_flows == "include"
    try:
        with notices.muted():
            now = read(Reading)
            old, new = (trade_values(each.book, each.market, include_due=include_due) for each in (then, now))
    except InputError as error:
        difference = f"they are now refused: {error}"
    else:
        differing = np.flatnonzero(~np.isclose(old, new, rtol=1e-9, atol=1e-6)) if len(old) == len(new) else [0]
        if len(differing):
            difference = f"{len(differing):,} trades now have other values, from {then.book.place(differing[0])} on"
        elif any(
            repr(getattr(then.market, part)) != repr(getattr(now.market, part)) for part in ("currencies", "clients")
        ):
            difference = "the market now reads differently"
        elif then.book.netting_sets != now.book.netting_sets:
            difference = "the netting sets now read differently"
        else:
            return then
    kept = f"{folder} keeps its inputs as the release that wrote it read them"
    notices.warn(f"{kept}, but {difference}; run it again for today's reading")
    return then


def reopen(run: Run) -> Prepared[RunSettings]:
    """The run's inputs and settings, from its folder alone."""
    if run.folder.record()["command"] != "run":
        raise InputError(f"{run.folder}: was not written by `hiersim run`, so it holds no XVA models")
    settings = RunSettings.of(**run.settings | {"draws": run.summary["draws"]})

    def read(reading: type[Reading]) -> Inputs:
        return parse_inputs(run.folder.source, reading(settings))

    inputs = _as_format_1(read, settings, run.folder) if run.folder.format() == 1 else read(Reading)
    return replace(_netted(settings, inputs), shared_sets=run.summary["shared_sets"])
