"""`exposure` and `risk` give the pinned numbers. Read tests/data/pins/README.md before changing one."""

from collections import defaultdict

import pytest

from tests.pins.figures import DEFAULT_TIMES, INPUTS, Figure, exposure_figures, file_of, read_figures, risk_figures

pytestmark = [
    pytest.mark.filterwarnings("ignore::hiersim_dist.HiersimWarning"),
    pytest.mark.parametrize("default_time", DEFAULT_TIMES),
    pytest.mark.parametrize("case", INPUTS),
]
SIDES = ("cva", "dva")


def largest(pinned, figures):
    """Returns each client's largest pinned amount among those figures."""
    sizes = defaultdict(float)
    for key, figure in pinned.items():
        if key.figure in figures:
            sizes[key.client] = max(sizes[key.client], abs(figure.value))
    return sizes


def misses(found, pinned, figures, *, share):
    """Returns those of the figures that are off by more than a share of their client's largest."""
    sizes = largest(pinned, figures)
    assert sizes
    return {
        key: (found[key], figure)
        for key, figure in pinned.items()
        if key.figure in figures and found[key] != pytest.approx(figure, abs=share * sizes[key.client])
    }


def test_exposure(case, default_time):
    found, pinned = exposure_figures(case, default_time), read_figures(file_of("exposure", case, default_time))
    assert found.keys() == pinned.keys()
    assert not misses(found, pinned, SIDES, share=1e-5)
    assert not misses(found, pinned, ("mean_mtm", "epe", "ene"), share=1e-5)
    # Rounding can tip one path into the histogram's next bin, which moves a client's PFE and the book's at one date.
    assert len(misses(found, pinned, ("pfe",), share=1e-5)) <= 2
    assert not misses(found, pinned, ("pfe",), share=1e-2)


def test_risk(case, default_time):
    found, pinned = risk_figures(case, default_time), read_figures(file_of("risk", case, default_time))
    assert not misses(found, pinned, SIDES, share=1e-5)
    assert not misses(found, pinned, (*SIDES, "contribution.cva", "contribution.dva"), share=1e-4)
    adjustments, absent, wrong = largest(pinned, SIDES), Figure(0.0, 0.0), {}
    for key in found.keys() | pinned.keys():
        if key.figure.startswith("sensitivity"):
            ours, theirs = found.get(key, absent), pinned.get(key, absent)
            # A slope that should be 0 is the loss's rounding over the bump, and so is its standard error.
            rounding = max(0.1 * theirs.stderr, 1e-5 * adjustments[key.client])
            if ours != pytest.approx(theirs, abs=rounding):
                wrong[key] = (ours, theirs)
    assert not wrong
