"""Draw the measurements of Eq. (2)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import crlb_core as core
from crlb_lab.arrays import sampling
from crlb_lab.arrays.conventions import paper_lines
from crlb_lab.arrays.sampling import generator as generator
from crlb_support import Array, batches, checks

_BLOCK = 2**20  # numbers in one block of steering vectors


def through(W: Array, angle: Array) -> Array:
    """What each beam sees of each angle, e^H W, shape (..., beams)."""
    angles = np.ravel(angle)
    responses = np.empty((len(angles), W.shape[1]), complex)
    for block in batches.pieces(len(angles), len(W), _BLOCK):
        responses[block] = core.steering(len(W), angles[block]).conj().T @ W
    return responses.reshape(*np.shape(angle), W.shape[1])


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
    F, G, paths = checks.beams("F", F), checks.beams("G", G), checks.paths(aod, aoa, gain)
    shape, batch = (G.shape[1], F.shape[1]), paths["gain"].shape[:-1]
    Y = sampling.white_noise(shape, batch, noise_var, seed, n_trials)
    Y += sampling.mean(paper_lines(F, G), paths)
    return Y
