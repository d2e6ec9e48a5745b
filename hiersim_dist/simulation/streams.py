"""Keeps the random numbers of different purposes apart."""

from enum import IntEnum

import numpy as np

BRIDGE = 1 << 6  # added to a stream for what happens between a step's two ends
SOBOL = 1 << 5  # added to a stream for the keys that scramble its Sobol points
SCRAMBLES = 32  # training path p takes point p // 32 of scramble p % 32; their spread gives the standard errors


class Purpose(IntEnum):
    TRAINING = 0
    PROFILE = 1
    STATES = 2  # the outer paths of a validation
    TWIN = 3
    NESTED = 4


def stream(purpose: Purpose, *, draws: bool = False, restart: int = 0) -> int:
    """One word of the random counter. `draws` is for X given Y, and `restart` is an inner path's first date."""
    return int(purpose) | draws << 7 | restart << 8


def scramble_sizes(paths: int) -> np.ndarray:
    """How many of the first so many paths each scramble has."""
    return -((np.arange(SCRAMBLES) - paths) // SCRAMBLES)
