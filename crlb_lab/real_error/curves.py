"""A bound as a curve of one number, the path's strength over the noise."""

from typing import NamedTuple

import numpy as np

from crlb_support import Array

LEVELS = np.arange(-10, 18, 0.2)  # ln(strength), from no signal to where every curve is a power law
STRENGTHS = np.exp(LEVELS)
# An average is cheap to tabulate finely, and then loses little when it is read between its points.
FINE_STRENGTHS = np.geomspace(STRENGTHS[0], STRENGTHS[-1], 3 * len(LEVELS) - 2)
TINY = 1e-300  # stands in for 0 under a logarithm
_SUBSTEPS = 8  # into which `from_below` divides each step


def from_below(x: Array, log_y: Array) -> tuple[Array, Array]:
    """A falling curve at finer steps along its last axis, erring low between the given points.

    A chord lies under the curve where it bends down. Where it bends up, as onto a plateau, the
    next chord does, continued backwards.
    """
    steps = np.diff(x)
    slopes = np.diff(log_y) / steps
    next_slopes = np.concatenate([slopes[..., 1:], slopes[..., -1:]], axis=-1)
    gentler = np.maximum(slopes, next_slopes.clip(max=0))
    back = np.outer(steps, np.arange(_SUBSTEPS)[::-1] / _SUBSTEPS)  # from each step's end
    fine = (log_y[..., 1:, None] - gentler[..., None] * back).reshape(*log_y.shape[:-1], -1)
    return np.append(x[0], x[1:, None] - back), np.concatenate([log_y[..., :1], fine], axis=-1)


class Curve(NamedTuple):
    """ln(bound) where `unit` times the strength is each of STRENGTHS, or of FINE_STRENGTHS."""

    unit: float
    log_bound: Array

    @np.errstate(over="ignore", under="ignore")
    def at(self, strength: Array) -> Array:
        """Interpolate, erring low. Past the table, keep the last slope."""
        level = np.log(np.clip(self.unit * strength, TINY, 1 / TINY))
        levels = np.linspace(LEVELS[0], LEVELS[-1], len(self.log_bound))
        last_slope = self.log_bound[-1] - np.interp(levels[-1] - 1, levels, self.log_bound)
        beyond = np.clip(level - LEVELS[-1], 0, None)
        within = np.interp(level, *from_below(levels, self.log_bound))
        return np.exp(within + min(0, last_slope) * beyond)

    def averaged(self, factors: Array, weights: Array | None = None) -> "Curve":
        """The curve's mean when the strength is multiplied by a random factor."""
        top = factors.max(initial=np.sqrt(TINY))
        values = Curve(1.0, self.log_bound).at(np.outer(FINE_STRENGTHS, factors / top))
        return Curve(self.unit * top, np.log(np.average(values, axis=1, weights=weights)))
