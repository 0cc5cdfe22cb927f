"""MSCAD: a mixture of many components whose neighbours a SCAD penalty fuses (Xu 2012, ch. 4)."""

from collections.abc import Callable
from itertools import pairwise
from math import log, sqrt

from missel.mixtures.model import Model
from missel.mixtures.tally import Tally
from missel.runtime import track

RBIC_GAMMA = 0.25
_THESIS_SD = 3.0


def mscad_fitter(tally: Tally, max_order: int) -> Callable[[float], tuple[Model, bool]]:
    """A function from a strength to the penalised fit, always from the thesis's start."""
    start = tally.spread_start(max_order)
    if tally.poisson:
        stretch, balance = sqrt(tally.n), log(log(max(tally.values[-1], 3.0)))
    else:
        stretch = _THESIS_SD * sqrt(tally.n)
        balance = log(_THESIS_SD * max(-tally.values[0], tally.values[-1], 1.0))

    def fit(strength: float) -> tuple[Model, bool]:
        # SCAD at `strength` of a stretched gap is stretch^2 times SCAD at strength / stretch.
        level, gain = strength / stretch, stretch**2
        # The first steps decide which maximum EM climbs, so they are taken without leaps.
        return tally.grouped.fit(start, balance=balance, level=level, gain=gain, plain_cycles=15)

    return fit


def trace_mscad(tally: Tally, max_order: int) -> dict[float, tuple[Model, bool]]:
    """The fits by strength, from one that fuses all components down to a very weak one."""
    fit = mscad_fitter(tally, max_order)
    fits, strength = {}, 0.1
    for _ in track(range(100), "Fusing components"):
        fits[strength] = fit(strength)
        if fits[strength][0].order == 1:
            break
        strength *= 1.25 if strength < 10 else 2.0 if strength < 1e4 else 10.0
    for _ in range(2):
        for weaker, stronger in pairwise(sorted(fits)):
            if fits[weaker][0].order - fits[stronger][0].order > 1:
                between = sqrt(weaker * stronger)
                fits[between] = fit(between)
    return {strength: fits[strength] for strength in sorted(fits, reverse=True)}
