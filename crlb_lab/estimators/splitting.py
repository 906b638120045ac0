"""Starts for the fit in which one path becomes two, since close paths are first found as one."""

import itertools
import math

import numpy as np

from crlb_lab.estimators.detection import correlations
from crlb_lab.estimators.fitting import Fit, Guess, PathFitter
from crlb_support import Array

_APART = 0.25  # of a main lobe's width: how far each half starts from the path that was found
_TINY = 1e-150


def best_split(fitter: PathFitter, fit: Fit) -> tuple[Guess, Array]:
    """The paths with the most promising one split in two, and the energy that it promises.

    Two paths that were fitted as one leave a residual like the second difference of the response,
    taken along the line between them. So try that difference for each path in several directions.
    """
    B, L, K = fit.paths.points.shape
    offsets = _APART * _directions(K) * np.where(np.isfinite(fitter.width), fitter.width, 0)
    centres = np.repeat(fit.paths.points, len(offsets), axis=1)  # (B, tries, K)
    shifts = np.tile(offsets, (L, 1))
    middle, up, down = (fitter.vectors(centres + sign * shifts) for sign in (0, 1, -1))

    def inner(first: list[Array], second: list[Array]) -> Array:
        return math.prod(map(np.vecdot, first, second))

    # The multiple of each half that is most like the path; their sum, less the path, is the test.
    up_share, down_share = (inner(x, middle) / inner(x, x).real.clip(_TINY) for x in (up, down))
    up_energy, down_energy = (
        (up_share * inner(middle, up)).real,
        (down_share * inner(middle, down)).real,
    )
    both = up_energy + down_energy
    cross = (up_share.conj() * down_share * inner(up, down)).real
    test_energy = both + 2 * cross - both**2 / inner(middle, middle).real.clip(_TINY)
    # The residual has no part along a fitted path, so the middle drops out of this match.
    match = up_share.conj() * correlations(fit.residual, up)
    match += down_share.conj() * correlations(fit.residual, down)
    is_a_move = test_energy > 1e-9 * both  # else the direction is one that the link cannot see
    promised = abs(match) ** 2 / np.where(is_a_move, test_energy, np.inf)

    best = np.arange(B), promised.argmax(1)
    path = best[1] // len(offsets)
    points = centres[best][:, None] + shifts[best[1], None] * [[1], [-1]]
    gain = (
        fit.paths.gain[best[0], path, None]
        * np.column_stack([up_share[best], down_share[best]])
        / 2
    )
    halves = fitter.confined(Guess(points, gain if fitter.unknown_phase else abs(gain)))
    return fit.paths.without(path).beside(halves), promised[best]


def _directions(K: int) -> Array:
    """Along each coordinate, and along both diagonals of each pair."""
    axes = np.eye(K)
    diagonals = [a + sign * b for a, b in itertools.combinations(axes, 2) for sign in (1, -1)]
    return np.array([*axes, *diagonals])
