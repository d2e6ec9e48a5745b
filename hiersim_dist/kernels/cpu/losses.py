"""CPU loops for a step's default losses, the labels, and the exposure's sums."""

import math
from typing import Any

import numpy as np

from hiersim_dist.kernels import arithmetic as ar
from hiersim_dist.kernels.compile import helper, kernel, summing, widest_vectors
from hiersim_dist.kernels.cpu.rows import aligned, fill

Array = Any


@helper
def _look_up(table: Array, position: Array, out: Array) -> None:
    """table[int(position)] by comparisons, eight entries a pass, which is several times faster than a gather."""
    widest_vectors()
    for first in range(0, len(table), 8):
        t, start = table[first:], ar.f32(first)
        t0, t1, t2, t3, t4, t5, t6, t7 = t[0], t[1], t[2], t[3], t[4], t[5], t[6], t[7]
        for p in range(len(out)):
            x = position[p] - start
            low = (t0 if x < ar.f32(1) else t1) if x < ar.f32(2) else (t2 if x < ar.f32(3) else t3)
            high = (t4 if x < ar.f32(5) else t5) if x < ar.f32(6) else (t6 if x < ar.f32(7) else t7)
            found = low if x < ar.f32(4) else high
            out[p] = out[p] if x < ar.f32(0) else found


@kernel
def default_loss(
    first: int,
    last: int,
    credit: Array,
    severity: Array,
    length: float,
    sign: float,
    cells: Array,
    vols: Array,
    fraction: Array,
    discount: Array,
    levels: Array,
    later_levels: Array,
    hazards: Array,
    later_hazards: Array,
    residual: Array,
    uncovered: Array,
    out: Array,
) -> None:
    widest_vectors()
    cell = aligned(1, len(fraction))[0]
    for p in range(len(cell)):
        cell[p] = fraction[p] * ar.f32(cells.shape[2])
    for row in range(first, last):
        c, scale, value, loss, expected, carry = (
            credit[row],
            severity[row],
            uncovered[row],
            out[0, row],
            out[1, row],
            out[2, row],
        )
        y, later_y, hazard, later_hazard = levels[c], later_levels[c], hazards[c], later_hazards[c]
        extra_rate, extra_hazard, vol = cells[0, c], cells[1, c], sign * vols[c] * length * ar.f32(math.sqrt(length))
        _look_up(extra_rate, cell, loss)  # `loss` and `carry` hold parts of the density until they are due
        _look_up(extra_hazard, cell, carry)
        if len(residual) and vol != 0:
            z = residual[c]
            for p in range(len(y)):
                variance = fraction[p] * (ar.f32(1) - fraction[p]) * ar.f32(0.5) * (y[p] + later_y[p])
                loss[p] += vol * ar.f32(math.sqrt(abs(variance))) * z[p]
        for p in range(len(y)):
            step, rise = later_hazard[p] - hazard[p], length * (later_y[p] - y[p])
            expected[p] = ar.default_density(fraction[p], step, rise, loss[p], carry[p])
        for p in range(len(y)):
            loss[p] = ar.positive_part(scale * value[p])
            expected[p] *= loss[p]
        for p in range(len(y)):
            carry[p] = discount[p] * ar.exp(hazard[p] - later_hazard[p])


@kernel
def next_date_loss(
    first: int,
    last: int,
    credit: Array,
    severity: Array,
    by_intensity: bool,
    length: float,
    shift: Array,
    discount: Array,
    levels: Array,
    hazards: Array,
    later_hazards: Array,
    uncovered: Array,
    later_uncovered: Array,
    out: Array,
) -> None:
    widest_vectors()
    for row in range(first, last):
        c, scale, loss, expected, carry = credit[row], severity[row], out[0, row], out[1, row], out[2, row]
        value, later_value, y, hazard, later_hazard = (
            uncovered[row],
            later_uncovered[row],
            levels[c],
            hazards[c],
            later_hazards[c],
        )
        for p in range(len(loss)):
            loss[p] = ar.positive_part(scale * later_value[p]) * discount[p]
        if by_intensity:
            extra = shift[c]
            for p in range(len(loss)):
                step = length * ar.positive_part(y[p] + extra)
                expected[p], carry[p] = ar.positive_part(scale * value[p]) * step, discount[p] * ar.exp(-step)
        else:
            for p in range(len(loss)):
                change = ar.expm1(hazard[p] - later_hazard[p])
                expected[p], carry[p] = -loss[p] * change, discount[p] + discount[p] * change


@kernel
def accumulate(first: int, last: int, expected: Array, carry: Array, out: Array) -> None:
    widest_vectors()
    for row in range(first, last):
        amount, factor, total, so_far = expected[row], carry[row], out[0, row], out[1, row]
        for p in range(len(total)):
            total[p], so_far[p] = total[p] + so_far[p] * amount[p], so_far[p] * factor[p]


@kernel
def roll_back(
    first: int,
    last: int,
    drawn: bool,
    timed: bool,
    discount: Array,
    loss: Array,
    expected: Array,
    carry: Array,
    alive: Array,
    later_alive: Array,
    out: Array,
) -> None:
    widest_vectors()
    for row in range(first, last):
        label, on_default, mean, kept, now, later = (
            out[row],
            loss[row],
            expected[row],
            carry[row],
            alive[row],
            later_alive[row],
        )
        if drawn:
            for p in range(len(label)):
                label[p] = ar.drawn_label(
                    label[p], discount[p], on_default[p], mean[p], kept[p], now[p], later[p], timed
                )
        else:
            for p in range(len(label)):
                label[p] = mean[p] + kept[p] * label[p]


@summing
def _add_exposure(mtm: Array, uncovered: Array, discount: Array, exposure: Array, sums: Array) -> None:
    widest_vectors()
    value = positive = negative = ar.f32(0)
    for p in range(len(discount)):
        owed = ar.positive_part(uncovered[p])
        exposure[p] += owed
        value, positive, negative = (
            value + mtm[p],
            positive + owed * discount[p],
            negative + (owed - uncovered[p]) * discount[p],
        )
    sums[0, 0], sums[1, 0], sums[2, 0] = sums[0, 0] + value, sums[1, 0] + positive, sums[2, 0] + negative


@helper
def _gather_nonzero(values: Array) -> int:
    """Moves them to the front, with no branch, and counts them."""
    count = np.uint64(0)
    for p in range(len(values)):
        value = values[count] = values[p]
        count += np.uint64(value != 0)
    return np.int64(count)  # type: ignore[return-value]


@kernel
def tally(
    first: int,
    last: int,
    starts: Array,
    sets: Array,
    bounds: Array,
    discount: Array,
    mtm: Array,
    uncovered: Array,
    histogram: Array,
    out: Array,
) -> None:
    widest_vectors()
    exposure, cells = aligned(1, len(discount))[0], np.empty(len(discount), np.uint32)
    for client in range(first, last):
        fill(exposure, 0.0)
        for s in sets[starts[client] : starts[client + 1]]:
            _add_exposure(mtm[s], uncovered[s], discount, exposure, out[client])
        low, per_width, counts = bounds[client, 0], ar.f32(1) / max(bounds[client, 1], ar.f32(1e-20)), histogram[client]
        for p in range(len(cells)):
            cells[p] = ar.histogram_bin(exposure[p], low, per_width, len(counts) - 2)
        counts[0] += len(cells)  # most are in the lowest bin, where one by one they would wait for each other
        for p in range(_gather_nonzero(cells)):
            counts[cells[p]] += 1
            counts[0] -= 1
