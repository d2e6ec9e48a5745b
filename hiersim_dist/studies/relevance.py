"""Whose variance drives the label's: the paper's section 3.1, on one client's trades."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from hiersim_dist.commands.load import load_inputs
from hiersim_dist.commands.pilot import NotEstimable
from hiersim_dist.commands.prepare import Prepared, prepare
from hiersim_dist.errors import InputError
from hiersim_dist.inputs.values import unknown
from hiersim_dist.model.credit import Cir, Credit
from hiersim_dist.model.curves import PillarCurve
from hiersim_dist.model.market import Market
from hiersim_dist.model.rates import Currency, VasicekCurve
from hiersim_dist.model.stepped import Stepped
from hiersim_dist.pricing.netting import net
from hiersim_dist.products.book import Book
from hiersim_dist.progress import Progress
from hiersim_dist.report.page import BLUE, Grid, Section, draw, render, short
from hiersim_dist.settings import RunSettings, StudySettings
from hiersim_dist.store.folder import Folder
from hiersim_dist.studies.common import study_tasks
from hiersim_dist.studies.gaussian_process import inverse_length_scales


def _perturbed(market: Market, client: int, spread: float, generator: np.random.Generator) -> Market:
    """Every drift and diffusion parameter times its own factor, uniform within 1 +- spread."""

    def factor() -> float:
        return float(generator.uniform(1 - spread, 1 + spread))

    def currency(old: Currency) -> Currency:
        on_vol, on_fx, reversion, curve = factor(), factor(), old.reversion * factor(), old.curve
        if isinstance(curve, VasicekCurve):
            curve = VasicekCurve(curve.initial, reversion, curve.mean * factor(), old.vol * on_vol)
        vols, fx_vols = old.vols.times(Stepped(on_vol)), old.fx_vols.times(Stepped(on_fx))
        quantos = Stepped(old.quanto, old.later_quantos).times(Stepped(on_vol * on_fx))
        firsts, later = zip(*((each.first, each.changes) for each in (vols, fx_vols, quantos)))
        return Currency(old.name, curve, reversion, firsts[0], old.spot, *firsts[1:], *later)

    old, level = market.clients[client], factor()
    cir = Cir(old.cir.initial * level, old.cir.reversion * factor(), old.cir.mean * level, old.cir.vol * factor())
    new = Credit(
        old.name,
        cir,
        old.survival and PillarCurve(old.survival.times, old.survival.logs * level),
        old.recovery,
    )
    clients = (*market.clients[:client], new, *market.clients[client + 1 :])
    return replace(market, currencies=tuple(map(currency, market.currencies)), clients=clients)


def _variances(device: Any, market: Market, book: Book, settings: RunSettings, client: int) -> np.ndarray:
    """Time-averaged, of the default indicator, each rate, each FX rate, the intensity and the label."""
    import torch

    from hiersim_dist.learning.allocation import whole_shard

    netted = net(book, market, include_due=settings.due_flows == "include")
    process = Prepared(settings, market, netted, {}).job().on(device)
    clients, currencies = len(market.clients), len(market.currencies)
    rows = [client, *range(clients, clients + 2 * currencies - 1), clients + 2 * currencies - 1 + client]
    dates = process.plain_rows(whole_shard(process), list(range(settings.steps + 1)))
    return (
        torch.stack([torch.cat([r.features[rows], r.labels]).double().var(1) for _, r in dates]).mean(0).cpu().numpy()
    )


def _fit(device: Any, samples: np.ndarray, seed: int) -> np.ndarray:
    return inverse_length_scales(samples[:, :-1], samples[:, -1], seed=seed)


def run(settings: StudySettings, base: RunSettings, folder: Folder, progress: Progress) -> str:
    base = prepare(RunSettings.of(base, metrics=["cva"])).settings
    inputs = load_inputs(base)
    market, names = inputs.market, [client.name for client in inputs.market.clients]
    owner = np.array([netting_set.client for netting_set in inputs.book.netting_sets])[inputs.book.netting_set]
    if settings.client is not None and settings.client not in [names[c] for c in np.unique(owner)]:
        raise InputError(f"client: {unknown('client', settings.client, names)}, or has no trades")
    client = names.index(settings.client) if settings.client else int(np.bincount(owner).argmax())
    book, generator = inputs.book.select(owner == client), np.random.default_rng(base.seed)
    factors = [f"defaulted.{names[client]}", *(f"rate.{c.name}" for c in market.currencies)]
    factors += [*(f"fx.{c.name}" for c in market.currencies[1:]), f"intensity.{names[client]}"]
    # All draws of the parameters share their random numbers, so that the variances differ by them alone.
    markets = [_perturbed(market, client, settings.spread, generator) for _ in range(settings.samples)]
    with study_tasks(folder, settings, progress) as tasks:
        samples = np.array(tasks.gather("variances", [(_variances, each, book, base, client) for each in markets]))
        if not samples[:, -1].std() > 0:
            raise NotEstimable("the label never varies: no default with a loss was drawn; raise paths or draws")
        scales = np.array(tasks.gather("fits", [(_fit, samples, base.seed + fit) for fit in range(settings.fits)]))
        medians = np.median(scales, axis=0)
        order = np.argsort(-medians)
        top = ", ".join(f"{factors[i]} {medians[i]:.2g}" for i in order[:3])
        finding = f"For client {names[client]}, the largest median inverse length-scales are {top}."
        folder.write_table("variances.parquet", pa.table(dict(zip([*factors, "label"], samples.T))))
        fits, columns = np.indices(scales.shape).reshape(2, -1)
        table = pa.table({"fit": fits, "factor": np.array(factors)[columns], "inverse_length_scale": scales.ravel()})
        folder.write_table("relevance.parquet", table)

        def paint(axes: Any, _: None) -> None:
            labels = [short(factors[i]) for i in order[::-1]]
            axes.boxplot(
                scales[:, order[::-1]],
                orientation="horizontal",
                tick_labels=labels,
                medianprops={"color": BLUE},
            )
            axes.set_xlabel("inverse length-scale")

        text = (
            f"{settings.fits} Gaussian processes of the label's variance on the factors' variances, "
            "each on two thirds of "
            f"{settings.samples} draws of the model's parameters (within {settings.spread:.0%} of the market file's). "
            "A larger value means more influence. The paper finds the default indicator dominant."
        )
        grid = Grid(["Factor", "Median"], [[factors[i], f"{medians[i]:.3g}"] for i in order])
        section = Section("Inverse length-scales", text, draw(paint, height=1.5 + 0.22 * len(factors)), [grid])
        folder.write("report.html", render("Relevance of the variances", finding, [section]))
    return finding
