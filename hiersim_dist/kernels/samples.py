"""Small inputs for every kernel, by which two devices are compared."""

from typing import Any

import torch
from torch import Tensor

from hiersim_dist.kernels import launch
from hiersim_dist.kernels.book_samples import book_samples, tile_samples
from hiersim_dist.kernels.learning_samples import learning_results

_PATHS = 5


def sample_results(device: torch.device) -> dict[str, Tensor]:
    """Returns every kernel's result on a few paths, from inputs that are the same on any device."""
    return shared_results(device) | tile_samples(device)


def shared_results(device: torch.device) -> dict[str, Tensor]:
    """Returns those of the kernels that jobs run on both kinds of device."""
    generator = torch.Generator().manual_seed(0)

    def random(*shape: int) -> Tensor:
        return torch.rand(*shape, generator=generator).to(device)

    def indices(*values: int) -> Tensor:
        return torch.tensor(values, device=device)

    paths = indices(0, 1, 77, 2**31, 2**32 - 1)
    key: dict[str, Any] = {"stream": 3, "seed": 2**40 + 5}
    z = launch.normals(paths, count=6, step=2, **key)
    level, hazard = 0.02 * random(2, _PATHS), random(2, _PATHS)
    terms = torch.tensor([[0.95, 1e-3, 1e-5, 0.05], [0.95, 1e-4, 5e-2, 0.05]], device=device)  # smooth, rough
    matrix = launch.SparseRows(indices(0, 2, 3), indices(0, 7, 1).int(), random(3))
    probability = random(4, 2, _PATHS).cumsum(0) / 4
    fraction, windowed = launch.fractions(paths, strata=4, step=2, **key), random(2, _PATHS)
    launch.keep_within(torch.tensor([[0.0, 0.5], [0.3, 0.9]], device=device), fraction, windowed)
    rows, scale, weights = indices(0, 2, 0, 0, 2, 4, 0, 0, 0, 2).view(5, 2), random(5), random(3, 4)
    leading = (rows, scale, weights[0], random(6, _PATHS))
    period = (0.5 + random(_PATHS), random(2, _PATHS), random(2, _PATHS), random(2, _PATHS))
    sums, labels = random(2, 2, _PATHS), random(2, 2, _PATHS)
    launch.accumulate(level, hazard, sums)
    launch.roll_back(labels[0], period, alive=(1 + hazard, hazard), timed=True)
    launch.roll_back(labels[1], period, alive=None, timed=False)
    histogram, exposures = torch.zeros(2, 6, dtype=torch.int32, device=device), torch.zeros(2, 3, 2, device=device)
    launch.tally(
        (indices(0, 2, 3), indices(0, 2, 1)),
        bounds=0.3 * random(2, 2),
        discount=period[0],
        mtm=z[:3],
        uncovered=z[3:],
        histogram=histogram,
        sums=exposures,
    )
    # An open set, one with wrong-way risk and other valuers, and a collateralised one.
    sets = indices(0, -1, -1, -1, 1, 0, 1, -1, 1, -1, -1, 0).view(3, 4)
    agreements = torch.tensor(
        [[1, 0.6, 0, 0, 0, -1], [-1, 0.6, 0, 0, 0, -1], [1, 1, 0.3, -0.2, 0.1, 0.2]], device=device
    )
    moves = (random(3, 2, 3) * indices(1, 0, 1) + 0.1, random(3, 2, 2, 2))
    survival = torch.stack([-random(3, 3).cumsum(1), random(3, 3)], 2)
    tables = (sets, agreements, survival, random(3, 4, 2, 2, 4) - 0.5, *moves, random(1, 3, 2, 2), 1 + random(3))
    windows, gates = torch.tensor([[-1.0, 0.7], [0.2, 2.0]], device=device), random(2, 1)
    lookups = indices(0, -1, 1, 1).view(2, 2), torch.cat([random(2, 4) * indices(0, 5, 0, 2), windows, gates], 1)
    cubics = 0.01 * random(2, 4) * indices(1, 0)[:, None]
    caplets = torch.cat([random(2, 3), indices(1, -1)[:, None], windows, 0 * gates, gates, cubics], 1)
    market: dict[str, Any] = {"fraction": fraction, "fx": random(2, _PATHS)}
    bonds, moments = random(3, _PATHS), random(2, 1, 3, _PATHS)
    gaussian_terms = launch.gaussian_terms(
        tables,
        rows=11,
        basis=random(2, 4, _PATHS),
        discount=bonds,
        levels=level,
        others=random(4, 2, 4, _PATHS),
        mtm=z[:3],
        moments=moments,
    )
    return {
        **book_samples(device),
        **learning_results(device),
        "table_values": torch.cat(
            [
                launch.table_values((*lookups, random(2, times, 4)), exercised=hazard, rates=z[:2], **market)
                for times in (1, 3)
            ]
        ),
        "caplet_values": launch.caplet_values(
            (indices(1, 0), -0.1 * random(2), 0.1 * random(2, 3), caplets),
            variance=level,
            variables=random(3, 2, _PATHS),
            **market,
        ),
        "normals": torch.cat(
            [z, launch.normals(paths, count=10, step=2, groups=indices(1, 7, 0), leading=leading, **key)]
        ),
        "components": launch.components(paths, rows, scale, weights, groups=indices(1, 7, 9), first_step=1, **key),
        "sobol": launch.sobol(
            (2**30 * random(2, 30)).long(), indices(1, 0, 3), scramble=paths % 3, point=paths // 32, **key
        ),
        "accumulate": sums,
        "roll_back": labels,
        "tally": torch.cat([exposures.sum(2), histogram.float()], 1),
        "gaussian_terms": torch.cat([gaussian_terms.flatten(), moments.flatten()]),
        "stuck_terms": launch.stuck_terms(
            indices(2, 1),
            0.5 * random(2, 5),
            tables[:3],
            discount=0.5 + bonds,
            levels=level,
            held=random(2, _PATHS) - 0.5,
            moments=0.3 * random(2, 2, 3, _PATHS),
            usual=random(3, 3, _PATHS),
        ),
        "next_date_loss": torch.cat(
            [
                launch.next_date_loss(
                    credit=indices(1, 0, 1),
                    severity=random(3) - 0.3,
                    by_intensity=by_intensity,
                    length=0.5,
                    shift=0.01 - 0.02 * random(2),
                    discount=period[0],
                    levels=level,
                    hazards=(hazard, hazard + random(2, _PATHS)),
                    uncovered=(z[:3], z[3:]),
                )
                for by_intensity in (False, True)
            ]
        ),
        "fractions": fraction,
        "keep_within": windowed,
        "bridge": launch.bridge(
            terms=random(2, 6),
            sign=-1.0,
            fraction=fraction,
            before=random(4, _PATHS),
            after=random(4, _PATHS),
            residual=z[:4],
        ),
        "default_loss": launch.default_loss(
            credit=indices(1, 0, 1),
            severity=random(3) - 0.3,
            length=0.5,
            sign=-1.0,
            cells=random(2, 2, 16),
            vols=random(2),
            fraction=fraction,
            discount=random(_PATHS),
            levels=(level, random(2, _PATHS)),
            hazards=(hazard, hazard + random(2, _PATHS)),
            residual=z[:2],
            uncovered=z[3:],
        ),
        "credit": launch.credit(terms=terms, drift=0.01 * random(2), sign=-1.0, shocks=z, level=level, hazard=hazard),
        "affine": matrix.affine(offset=random(2), sign=-1.0, normals=z, state=level),
        "atoms": launch.atoms(
            currency=indices(0, 1, 1),
            constant=random(3),
            exponents=-3 * random(3, 2),
            rates=random(2, 2, _PATHS),
            fx=random(2, _PATHS),
        ),
        "default_counts": launch.default_counts(paths, probability[2], draws=9, **key),
        "default_dates": torch.cat(
            [launch.default_dates(paths, probability, draws=9, stratified=s, **key) for s in (False, True)]
        ),
    }
