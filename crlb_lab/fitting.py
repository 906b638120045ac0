"""Least-squares fitting of paths to a batch of measurements: the steps that estimators combine.

Paths are held as (B, 3, L): the cosines of the AoD and AoA, then the gain. The model is periodic in
a cosine, so a fit can cross endfire as it crosses any other direction.
"""

import numpy as np
from scipy import fft

import crlb_core as core
from crlb_core import Array

_GRID_BLOCK = 2**18  # grid values held at once


def cosine_grid(W: Array, oversampling: int) -> tuple[Array, Array]:
    """Evenly spaced cosines, and e^H W at each."""
    n, size = len(W), oversampling * len(W)
    cosines = (2 * np.arange(size) + 1) / size - 1
    turned = W * np.exp(1j * np.pi * cosines[0] * np.arange(n))[:, None] / np.sqrt(n)
    return cosines, core._without_nulls(fft.ifft(turned, size, axis=0, norm="forward"), W)


def adaptive_grid(W: Array, oversampling: int) -> tuple[Array, Array]:
    """`cosine_grid`, with more points between beams, where the response changes shape quickly."""
    cosines, response = cosine_grid(W, oversampling)
    alike = np.sinc(1.1 / max(oversampling, 2))  # just under a unitary codebook's neighbours
    for _ in range(5):
        norm = np.linalg.norm(response, axis=1)
        overlap = abs(np.vecdot(response, np.roll(response, -1, axis=0)))
        wide = np.flatnonzero(overlap < alike * norm * np.roll(norm, -1))
        if not len(wide):
            break
        middle = (cosines + np.diff(cosines, append=cosines[0] + 2) / 2)[wide]
        cosines = np.insert(cosines, wide + 1, middle)
        response = np.insert(response, wide + 1, core._responses(W, middle[None])[0, 0], axis=0)
    return np.where(cosines > 1, cosines - 2, cosines), response


def energy(X: Array) -> Array:
    flat = X.reshape(len(X), X.shape[1] * X.shape[2])
    return np.vecdot(flat, flat).real


def _of(active: Array, batch: Array) -> Array:
    return batch if len(active) == len(batch) else batch[active]


class Fitter:
    def __init__(
        self, F: Array, G: Array, unknown_phase: bool, oversampling: int, adaptive: bool = False
    ) -> None:
        self.F, self.G, self.unknown = F, G, unknown_phase
        grid = adaptive_grid if adaptive else cosine_grid
        (self.u, t), (self.v, r) = grid(F, oversampling), grid(G, oversampling)
        self.t_norm, self.r_norm = (np.linalg.norm(x, axis=1).clip(1e-150) for x in (t, r))
        # Single precision is enough to choose a grid point, and twice as fast.
        self.t = (t.conj().T / self.t_norm).astype(np.complex64)
        self.r = (r / self.r_norm[:, None]).astype(np.complex64)

    def detect(self, residual: Array) -> tuple[Array, Array]:
        """The grid path that best explains each residual, and the share of energy it explains."""
        step = max(1, _GRID_BLOCK // (len(self.u) * len(self.v)))
        parts = [self._detect(residual[at : at + step]) for at in range(0, len(residual), step)]
        paths, shares = zip(*parts, strict=True)
        return np.concatenate(paths), np.concatenate(shares)

    def _detect(self, residual: Array) -> tuple[Array, Array]:
        B, size = len(residual), np.sqrt(energy(residual)).clip(1e-150)
        unit = (residual / size[:, None, None]).astype(np.complex64)
        half = (unit.reshape(-1, len(self.t)) @ self.t).reshape(B, -1, len(self.u))
        best, where, trials = np.full(B, -np.inf), np.zeros(B, int), np.arange(B)
        step = max(1, _GRID_BLOCK // (B * len(self.u)))
        if not self.unknown:  # only the real part counts, which halves the work
            parts = np.concatenate([half.real, -half.imag], axis=1)
        for start in range(0, len(self.v), step):
            r = self.r[start : start + step]
            score = abs(r @ half) if self.unknown else np.hstack([r.real, r.imag]) @ parts
            index = score.reshape(B, -1).argmax(1)
            peak = score.reshape(B, -1)[trials, index]
            where = np.where(peak > best, start * len(self.u) + index, where)
            best = np.maximum(peak, best)
        row, column = np.divmod(where, len(self.u))
        match = (self.r[row] * half[trials, :, column]).sum(1)
        match = match if self.unknown else match.real.clip(0)
        gain = match * size / (self.r_norm[row] * self.t_norm[column])
        return np.stack([self.u[column], self.v[row], gain], 1)[..., None], abs(match) ** 2

    def grow(self, paths: Array, residual: Array) -> Array:
        return np.concatenate([paths, self.detect(residual)[0]], axis=2)

    def refine(
        self, Y: Array, paths: Array, tolerance: float, move_angles: bool = True
    ) -> tuple[Array, Array]:
        """Damped Gauss-Newton on all paths at once; returns them and the residual.

        A trial stops when a step promises less than `tolerance` of its residual energy.
        """
        paths, L = paths.copy(), paths.shape[2]
        residual, tx, rx = self._evaluate(Y, paths)
        cost, floor = energy(residual), 1e-31 * energy(Y)
        damping, active = np.full(len(Y), 1e-6), np.arange(len(Y))
        for _ in range(200):
            J, slope = self._normal_equations(*(_of(active, a) for a in (paths, residual, tx, rx)))
            free = np.ones(slope.shape, bool)
            free[:, : 2 * L] = move_angles
            if not self.unknown:  # a gain held at zero by its constraint
                free[:, 2 * L :] = (paths[active, 2] > 0) | (slope[:, 2 * L :] > 0)
            own = J.diagonal(0, 1, 2)
            norm = (free & (own > 0)) / np.sqrt(own.clip(1e-300))
            J = J * norm[:, :, None] * norm[:, None, :]
            np.einsum("bii->bi", J)[:] = 1 + damping[active, None]
            step = np.linalg.solve(J, (slope * norm)[..., None])[..., 0] * norm
            going = np.vecdot(step, slope) / 2 > tolerance * cost[active] + floor[active]
            active, step = active[going], step[going]
            if not len(active):
                break
            tried = self._moved(paths[active], step)
            outcome = self._evaluate(_of(active, Y), tried)
            new_cost = energy(outcome[0])
            better = new_cost < cost[active]
            if len(active) == len(Y) and better.all():  # the usual case needs no copying
                paths, cost, (residual, tx, rx) = tried, new_cost, outcome
            else:
                state = paths, cost, residual, tx, rx
                for old, new in zip(state, (tried, new_cost, *outcome), strict=True):
                    old[active[better]] = new[better]
            damping[active] = (damping[active] * np.where(better, 0.1, 20)).clip(1e-13)
        return paths, residual

    def _evaluate(self, Y: Array, paths: Array) -> tuple[Array, Array, Array]:
        tx = core._responses(self.F, paths[:, 0].real)
        rx = core._responses(self.G, paths[:, 1].real)
        model = rx[:, 0].conj().mT @ (paths[:, 2, :, None] * tx[:, 0])
        return np.subtract(Y, model, out=model), tx, rx

    def _normal_equations(
        self, paths: Array, residual: Array, tx: Array, rx: Array
    ) -> tuple[Array, Array]:
        """Fisher matrix and score at unit noise, by the cosines and each part of the gains."""
        of_tx, of_rx = core._layout(2, 2, self.unknown)
        T, j = tx.take(of_tx, 1), core._rows(of_rx, paths.shape[2])
        T[:, :2] *= paths[:, None, 2, :, None]
        T[:, 3:] *= 1j
        T, R = (X.reshape(len(X), -1, X.shape[-1]) for X in (T, rx))
        return core._fisher(T, R, np.arange(len(j)), j), 2 * np.vecdot(T, (R @ residual)[:, j]).real

    def _moved(self, paths: Array, step: Array) -> Array:
        step = step.reshape(len(paths), -1, paths.shape[2])
        moved = paths + step[:, :3]
        if self.unknown:
            moved[:, 2] += 1j * step[:, 3]
        else:
            moved[:, 2] = moved[:, 2].clip(0)
        moved[:, :2] -= 2 * np.round(moved[:, :2].real / 2)
        return moved
