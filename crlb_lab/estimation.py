"""Maximum-likelihood estimation of angles and gains."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import crlb_core as core
from crlb_core import Array
from crlb_lab.fitting import Fitter, energy

_ROUGH, _FINE = 5e-3, 1e-8  # relative gains in fit at which a refinement stops


class Estimate(NamedTuple):
    """One value for each path, each (..., L). Angles are radians from the array axis."""

    aod: Array
    aoa: Array
    gain: Array


def estimate(
    Y: ArrayLike,
    F: ArrayLike,
    G: ArrayLike,
    *,
    n_paths: int,
    phase: str = "known",
    oversampling: int = 4,
) -> Estimate:
    """Maximum likelihood from Y, (..., p_r, p_t), strongest path first.

    Paths are found one at a time on a grid of `oversampling` or more cosines an antenna, and
    refined jointly by Gauss-Newton. A known phase is the paper's model, with real gains of 0 or
    more; an unknown phase gives complex gains. 0 and pi look alike, and both come back as 0.
    The search is local. It can miss the best fit when beams are few, when paths share a beam at
    both ends, or when a path lies in a null of every beam.

    >>> from crlb_lab import simulate
    >>> F = core.codebook("non-uniform", 16, 16)
    >>> Y = simulate(F, F, aod=[0.7, 1.9], aoa=[1.2, 2.4], gain=[1, 0.5], noise_var=1e-4, seed=0)
    >>> estimate(Y, F, F, n_paths=2).aod.round(2)
    array([0.7, 1.9])
    """
    return fit_batch(_maximum_likelihood, Y, F, G, n_paths, phase, oversampling, adaptive=True)


def _maximum_likelihood(fitter: Fitter, Y: Array, L: int) -> Array:
    paths, residual = np.empty((len(Y), 3, 0)), Y
    for found in range(1, L + 1):
        paths = fitter.grow(paths, residual)
        paths, residual = fitter.refine(Y, paths, _FINE if found == L else _ROUGH)
    # A greedy choice can be wrong. Where more than noise is left, try swapping a path for it.
    chance = min(0.15, (np.log(len(fitter.u) * len(fitter.v)) + 4) / Y[0].size)
    doubtful = np.arange(len(Y))
    for _ in range(L + 2):
        cost = energy(residual[doubtful])
        extra, share = fitter.detect(residual[doubtful])
        left = (share > chance) & (cost > 1e-24 * energy(Y[doubtful]))
        doubtful, cost = doubtful[left], cost[left]
        if not len(doubtful):
            break
        wider = np.concatenate([paths[doubtful], extra[left]], axis=2)
        wider = fitter.refine(Y[doubtful], wider, _ROUGH / 50)[0]
        for dropped in range(L + 1):
            tried, rest = fitter.refine(Y[doubtful], np.delete(wider, dropped, axis=2), _FINE)
            better = energy(rest) < energy(residual[doubtful])
            paths[doubtful[better]], residual[doubtful[better]] = tried[better], rest[better]
        doubtful = doubtful[energy(residual[doubtful]) < 0.999 * cost]
        if not len(doubtful):
            break
    return paths


def measurements(Y: Any, F: Any, G: Any) -> tuple[Array, Array, Array]:
    """Checked Y, F and G."""
    F, G, Y = core._beams("F", F), core._beams("G", G), core._numbers("Y", Y, "iufc")
    if Y.shape[-2:] != (G.shape[1], F.shape[1]):
        raise ValueError(
            f"Y has shape {Y.shape}: give (..., {G.shape[1]}, {F.shape[1]}), "
            "receive beams by transmit beams"
        )
    if not np.isfinite(Y.sum()):
        raise ValueError("Y holds NaN or an infinite value: give finite numbers")
    if not (F.any() and G.any()):
        raise ValueError(f"{'G' if F.any() else 'F'} is all zeros: give beams that see something")
    return Y, F, G


def fit_batch(
    method: Callable[[Fitter, Array, int], Array],
    Y: Any,
    F: Any,
    G: Any,
    n_paths: int,
    phase: str,
    oversampling: int,
    adaptive: bool = False,
) -> Estimate:
    """Run a method over chunks of the batch, scaled so that units cannot affect its tolerances."""
    Y, F, G = measurements(Y, F, G)
    L, unknown = core._count("n_paths", n_paths, core._MAX_PATHS), core._is_unknown(phase)
    batch, size = Y.shape[:-2], F.shape[1] * G.shape[1]
    if (3 + unknown) * L > 2 * size:
        raise ValueError(
            f"n_paths={L} has more unknowns than Y's {2 * size} real numbers: "
            "ask for fewer paths, or use more beams"
        )
    for name, W in (("aod", F), ("aoa", G)):
        if min(W.shape) == 1:
            core._warn(f"one antenna or one beam cannot locate a path: {name} is arbitrary")
    units = abs(F).max(), abs(G).max()
    core._count("oversampling", oversampling, 64)
    fitter = Fitter(F / units[0], G / units[1], unknown, oversampling, adaptive)
    Y = Y.reshape(-1, *Y.shape[-2:])
    paths = np.empty((len(Y), 3, L), complex if unknown else float)
    step = max(1, 2**16 // max(size, 4 * L * max(*F.shape, *G.shape, 4 * L)))
    # Freeing one large block makes glibc keep each chunk's memory for the next: twice the speed.
    np.empty(2**21)
    for start in range(0, len(Y), step):
        chunk = Y[start : start + step].astype(complex)
        scale = abs(chunk).max((1, 2), keepdims=True).clip(1e-300)
        paths[start : start + step] = method(fitter, chunk / scale, L)
        paths[start : start + step, 2] *= scale[:, 0] / units[0] / units[1]
    order = np.argsort(-abs(paths[:, 2:]), axis=2, kind="stable")
    paths = np.take_along_axis(paths, order, axis=2).reshape(*batch, 3, L)
    cosines = paths[..., :2, :].real
    angles = np.arccos(np.where(abs(cosines) > 1 - 2e-15, 1, cosines))
    return Estimate(angles[..., 0, :], angles[..., 1, :], paths[..., 2, :])
