"""When the holders of swaptions exercise them."""

from dataclasses import dataclass

from hiersim_dist.arrays import Columns, Floats, Ints

EXERCISED = "exercised"  # in a state's past: each option's time of exercise on each path
NEVER = 1e6  # that time, until it has come


@dataclass(frozen=True)
class Decisions(Columns):
    """A row for each exercise date of each option that a path must remember, each one's in order."""

    names: tuple[str, ...]  # the options' trades
    option: Ints
    currency: Ints
    time: Floats
    rule: Floats  # [row, 3]: two values of x then, and 1 if it is exercised outside them or 0 if between
