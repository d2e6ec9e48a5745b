"""The bias of today's CVA at the default sub-steps, against many more, on a case built to be rough."""

import math
from pathlib import Path

import torch

from benchmarks.measure import DEVICE, process_of, scratch
from hiersim_dist.xva.scene import FutureLoss

MARKET = """\
reference_currency: EUR
currencies: {{EUR: {{rate: {{initial: 0.02, reversion: 0.05, mean: 0.03, vol: 0.012}}}}}}
clients: {{A: {{intensity: {{{intensity}}}, recovery: 0.4}}}}
correlations: [[rate.EUR, intensity.A, {correlation}]]
"""
BOOK = (
    "id,type,client,currency,notional,direction,start,maturity,frequency,fixed_rate\n1,swap,A,EUR,1e6,pay,0,5,0.5,par\n"
)
CASES = [  # (dates, intensity, correlation, paths)
    (10, "initial: 0.03, reversion: 0.5, mean: 0.03, vol: 0.4", 0.5, 2**22),
    (10, "initial: 0.02, reversion: 0.3, mean: 0.02, vol: 0.4", 0.0, 2**21),
    (10, "initial: 0.08, reversion: 0.3, mean: 0.05, vol: 0.12", 0.5, 2**21),
    (50, "initial: 0.01, reversion: 0.5, mean: 0.01, vol: 0.007", 0.5, 2**17),
]
REFINEMENT, BLOCK = 8, 4096


def bias(dates: int, intensity: str, correlation: float, paths: int) -> tuple[int, float, float]:
    """(sub-steps, relative bias, its standard error). Both schemes follow the same Brownian paths."""
    files = {"market": Path(scratch(), "market.yaml"), "book": Path(scratch(), "book.csv")}
    files["market"].write_text(MARKET.format(intensity=intensity, correlation=correlation))
    files["book"].write_text(BOOK)
    coarse = process_of(**files, default_time="next_date", steps=dates).engine
    substeps = coarse.case.scheme.substeps
    fine, sums = process_of(**files, default_time="next_date", steps=dates, substeps=substeps * REFINEMENT).engine, 0.0
    for block in torch.arange(paths // REFINEMENT, device=DEVICE).split(BLOCK):
        scenes = [engine.start(len(block)) for engine in (coarse, fine)]
        totals = [FutureLoss(scene.mtm) for scene in scenes]
        source = fine.simulator.source(block, stream=0, seed=0)
        for step in range(dates):
            z = fine.simulator.shocks(source, step).normals
            merged = z[:-2].view(substeps, REFINEMENT, 2, -1).sum(1).flatten(0, 1) / math.sqrt(REFINEMENT)
            for i, (engine, normals) in enumerate([(coarse, torch.cat([merged, z[-2:]])), (fine, z)]):
                shocks = engine.simulator.shocks(source, step)
                vars(shocks)["normals"] = normals  # in place of its own
                before, scenes[i] = scenes[i], engine.advance(scenes[i].snapshot, shocks)
                totals[i].add(engine.periods(before, scenes[i], ["cva"])["cva"])
        gap = (totals[0].total - totals[1].total).double()
        sums = sums + torch.stack([totals[1].total.double().sum(), gap.sum(), gap.square().sum()])
    value, gap, square = (sums / (paths // REFINEMENT)).tolist()
    return substeps, gap / value, math.sqrt((square - gap**2) / (paths // REFINEMENT)) / value


def main() -> None:
    for case in CASES:
        substeps, relative, stderr = bias(*case)
        print(f"{5 / case[0]:g}-year dates, {case[1]}, correlation {case[2]}: ", end="")
        print(f"{substeps} sub-steps, bias {relative:+.3%} +- {stderr:.3%}", flush=True)
