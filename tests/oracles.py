"""Slow routes to the same numbers. Nothing here calls the maths under test."""

import mpmath as mp
import numpy as np

from crlb_core import codebook

F16 = codebook("non-uniform", 16, 16)
G12 = codebook("uniform", 16, 12)


def random_beams(rng, n, p):
    return (rng.normal(size=(n, p)) + 1j * rng.normal(size=(n, p))) / np.sqrt(2 * n)


def flat(bound):
    return np.concatenate([v for v in vars(bound).values() if v is not None], axis=-1)


def mean_of_y(F, G, aod, aoa, gain):
    """G^H H F, from Eq. (1)."""

    def e(n, angle):
        return np.exp(-1j * np.pi * np.arange(n) * np.cos(angle)) / np.sqrt(n)

    paths = zip(aod, aoa, gain, strict=True)
    H = sum(g * np.outer(e(len(G), r), e(len(F), t).conj()) for t, r, g in paths)
    return G.conj().T @ H @ F


def differenced_fim(mean, theta, noise_var, step=1e-6):
    """Fisher matrix of any mean function by central differences."""
    steps = step * np.eye(len(theta))
    D = np.array([(mean(theta + h) - mean(theta - h)).ravel() / (2 * step) for h in steps])
    return 2 / noise_var * (D.conj() @ D.T).real


def precise_variances(F, G, aod, aoa, gain, unknown, drop=()):
    """Unit-noise variances from 100-digit differences of the mean, less the `drop` parameters."""
    with mp.workdps(100):

        def through(W, angle):
            e = mp.matrix([[mp.expjpi(m * mp.cos(angle)) for m in range(len(W))]])
            return list(e * mp.matrix(W.tolist()) / mp.sqrt(len(W)))

        def path(t, r, size, turn):
            g, received = size * mp.expj(turn), through(G, r)
            return [g * x * mp.conj(y) for x in through(F, t) for y in received]

        h, rows = mp.mpf(10) ** -35, []
        for k in range(3 + unknown):
            for t, r, g in zip(aod, aoa, gain, strict=True):
                theta = [mp.mpf(float(v)) for v in (t, r, abs(g), np.angle(g))]
                up, down = ([v + s * h * (i == k) for i, v in enumerate(theta)] for s in (1, -1))
                rows.append(
                    [(a - b) / (2 * h) for a, b in zip(path(*up), path(*down), strict=True)]
                )
        rows = [row for i, row in enumerate(rows) if i not in drop]
        J = mp.matrix([[2 * mp.fdot(a, b, conjugate=True).real for b in rows] for a in rows]) ** -1
        return np.array([float(J[i, i]) for i in range(len(rows))])
