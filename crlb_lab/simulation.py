"""Draw the measurements of Eq. (2)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import crlb_core as core
from crlb_core import Array


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ValueError(f"seed={seed!r}: give a whole number from 0, or a Generator") from None


def through(W: Array, angle: Array) -> Array:
    """What each beam sees of each angle, e^H W, shape (..., beams)."""
    return np.moveaxis(core.steering(len(W), angle).conj(), 0, -1) @ W


def simulate(
    F: ArrayLike,
    G: ArrayLike,
    *,
    aod: ArrayLike,
    aoa: ArrayLike,
    gain: ArrayLike,
    noise_var: ArrayLike,
    seed: Any,
    n_trials: int | None = None,
) -> Array:
    """Y = G^H H F + Z, shape (..., p_r, p_t); arguments as for `crlb`.

    Each channel of the batch gets its own noise, and `noise_var=0` gives none. `n_trials` adds a
    leading axis of that many noise draws. `seed` is a whole number or a NumPy Generator.

    >>> F = core.codebook("uniform", 16, 12)
    >>> simulate(F, F[:, :8], aod=1.0, aoa=2.0, gain=1, noise_var=0.01, seed=0, n_trials=5).shape
    (5, 8, 12)
    """
    F, G, rng = core._beams("F", F), core._beams("G", G), generator(seed)
    angles = {"aod": core._angles("aod", aod), "aoa": core._angles("aoa", aoa)}
    paths = core._per_path(**angles, gain=core._gains(gain))
    noise = core._real("noise_var", noise_var, 0, 1e300, "give a variance of 0 or more, not dB")
    batch = core._common_shape(noise_var=noise.shape, batch=paths[0].shape[:-1])
    if n_trials is not None:
        batch = (core._count("n_trials", n_trials, 10**9), *batch)
    L = paths[0].shape[-1]
    arrays = [np.broadcast_to(a, (*batch, L)) for a in (*paths, noise[..., None])]

    def work(aod: Array, aoa: Array, gain: Array, noise: Array) -> Array:
        mean = through(G, aoa).conj().mT @ (gain[..., None] * through(F, aod))
        deviation = np.sqrt(noise[:, :1, None] / 2)
        return mean.view(float) + deviation * rng.normal(size=mean.view(float).shape)

    cost = max(G.shape[1] * F.shape[1], L * len(F), L * len(G))
    return core._in_chunks(work, arrays, (G.shape[1], 2 * F.shape[1]), cost).view(complex)
