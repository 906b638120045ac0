"""The two estimators that beam training uses in practice. Both stop at a grid."""

import numpy as np
from numpy.typing import ArrayLike

from crlb_core import Array
from crlb_lab.estimation import Estimate, fit_batch
from crlb_lab.fitting import Fitter, cosine_grid


def omp(
    Y: ArrayLike,
    F: ArrayLike,
    G: ArrayLike,
    *,
    n_paths: int,
    phase: str = "known",
    oversampling: int = 4,
) -> Estimate:
    """Orthogonal matching pursuit; arguments as for `estimate`. Only the gains are refitted."""
    return fit_batch(_pursue, Y, F, G, n_paths, phase, oversampling)


def _pursue(fitter: Fitter, Y: Array, L: int) -> Array:
    paths, residual = np.empty((len(Y), 3, 0)), Y
    for _ in range(L):
        paths, residual = fitter.refine(Y, fitter.grow(paths, residual), 1e-9, move_angles=False)
    return paths


def strongest_beam(Y: ArrayLike, F: ArrayLike, G: ArrayLike, *, n_paths: int) -> Estimate:
    """The `n_paths` largest entries of Y, each taken as a path along its two beams' peaks.

    Two of them may belong to one path, when it falls between beams.
    """
    return fit_batch(_pick, Y, F, G, n_paths, "known", 1)


def _pick(fitter: Fitter, Y: Array, L: int) -> Array:
    sizes = abs(Y).reshape(len(Y), -1)
    largest = np.argsort(-sizes, axis=1, kind="stable")[:, :L]
    row, column = np.divmod(largest, Y.shape[2])
    (u, t_peak), (v, r_peak) = _peaks(fitter.F), _peaks(fitter.G)
    gain = np.take_along_axis(sizes, largest, 1) / (t_peak[column] * r_peak[row]).clip(1e-150)
    return np.stack([u[column], v[row], gain], axis=1)


def _peaks(W: Array) -> tuple[Array, Array]:
    """The cosine at which each beam is strongest, and its amplitude there."""
    cosines, response = cosine_grid(W, 15)
    pattern, beams = abs(response), np.arange(W.shape[1])
    at = pattern.argmax(0)
    before, peak, after = (pattern[(at + shift) % len(cosines), beams] for shift in (-1, 0, 1))
    offset = (after - before) / (2 * peak - before - after).clip(1e-9)  # a parabola's top
    return (cosines[at] + offset / len(cosines)).clip(-1, 1), peak + offset * (after - before) / 8
