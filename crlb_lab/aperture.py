"""One end of a link with any element positions: what its beams see of a direction."""

from typing import Any

import numpy as np
from scipy import linalg

import crlb_core as core
from crlb_core import Array
from crlb_lab import geometry

_MAX_DIRECTIONS = 4_000_000


class Aperture:
    def __init__(self, beams_name: str, beams: Any, positions_name: str, positions: Any) -> None:
        self.W = core._beams(beams_name, beams)
        self.places = geometry.checked_positions(positions_name, positions)
        if len(self.places) != len(self.W):
            raise ValueError(
                f"{beams_name} has {len(self.W)} rows but {positions_name} has "
                f"{len(self.places)} elements: give antennas x beams, one row an element"
            )
        _, extent, axes = np.linalg.svd(self.places, full_matrices=False)
        self._axes = axes[: max(1, (extent > 1e-9 * extent[0]).sum())]  # a line, a plane or space
        self.n_angles = min(len(self._axes), 2)
        self.upright = not abs(self._axes[0, :2]).max() > 1e-12

    def _responses(self, direction: Array, moves: Array) -> Array:
        """e^H W and its derivatives along each of (k, ..., 3) moves, as (1 + k, ..., beams)."""
        e = np.exp(2j * np.pi * (direction @ self.places.T)) / np.sqrt(len(self.W))
        e = np.array([e, *(e * (2j * np.pi * (moves @ self.places.T)))])
        return (e.reshape(-1, len(self.W)) @ self.W).reshape(*e.shape[:-1], -1)

    def local(self, azimuth: Array, zenith: Array) -> tuple[Array, Array]:
        """For (B, L) angles: responses (B, 1 + n_angles, L, beams), and each derivative's slope.

        As in the core, each derivative is taken along a unit move and its slope is applied last,
        so where a slope is 0 that angle is inf and the other parameters keep their limit.
        """
        direction, *moves = geometry.frame(azimuth, zenith)
        if self.n_angles == 1:
            units = np.broadcast_to(self._axes[0], (1, *direction.shape))
            slopes = np.linalg.norm(np.cross(units, direction), axis=-1)
        else:
            onto = self._axes.T @ self._axes
            seen = np.array(moves) @ onto
            slopes = np.linalg.norm(seen, axis=-1)
            # A move square to the array is unseen; take the one that it turns into just nearby.
            nearby = np.array([direction * [1, 1, 0], direction]) @ onto
            units = _unit(np.where(slopes[..., None] > 1e-12, seen, nearby))
            alike = np.linalg.norm(np.cross(*units), axis=-1) < 1e-12
            spanning = self._axes[:2, None]
            units[:, alike], slopes[:, alike] = spanning, 0
            slopes[0] *= geometry.sine(zenith)
        responses = core._without_nulls(self._responses(direction, units), self.W)
        return responses.swapaxes(0, 1), np.where(slopes > 1e-12, slopes, 0)

    def averages(self, end: str, azimuth_prior: Any, zenith_prior: Any) -> list[Array]:
        """The core's `_averages` for this array, stacked by path if a prior is a list."""
        priors = azimuth_prior, zenith_prior
        counts = {len(prior) for prior in priors if isinstance(prior, list | tuple)}
        if len(counts) > 1:
            raise ValueError(f"{end}'s azimuth and zenith priors: give lists of the same length")
        if not counts:
            return list(self._averages(end, *priors))
        L = core._count(f"the number of {end} priors", counts.pop(), core._MAX_PATHS)
        pairs = zip(*(p if isinstance(p, list | tuple) else [p] * L for p in priors), strict=True)
        return core._for_each(lambda pair: self._averages(end, *pair), end, list(pairs))

    def _averages(self, end: str, azimuth_prior: Any, zenith_prior: Any) -> tuple[Array, ...]:
        width = np.linalg.norm(np.ptp(self.places, axis=0))
        rate = 2 * np.pi * width + 2  # the fastest that the integrand turns, in radians a radian
        if rate**2 * np.pi**2 / 8 > _MAX_DIRECTIONS:
            raise ValueError(
                f"the {end} array is {width:.0f} wavelengths across, which needs over the limit of "
                f"{_MAX_DIRECTIONS:,} directions: give positions in wavelengths, or a smaller array"
            )
        a, a_weight, a_information = _rule(f"{end}_azimuth_prior", azimuth_prior, rate, True)
        z, z_weight, z_information = _rule(f"{end}_zenith_prior", zenith_prior, rate, False)
        grid = np.array([*np.meshgrid(a, z), np.outer(z_weight, a_weight)]).reshape(3, -1)
        mean, second = np.zeros((3, self.W.shape[1]), complex), np.zeros((3, 3), complex)
        for azimuth, zenith, weight in np.array_split(
            grid, 1 + grid.shape[1] // max(64, core._CHUNK // max(self.W.shape)), axis=1
        ):
            vectors = geometry.frame(azimuth, zenith)
            vectors[1] *= np.sin(zenith)[:, None]
            s = self._responses(vectors[0], vectors[1:])
            mean += weight @ s
            second += (s.conj() * weight[:, None]).reshape(3, -1) @ s.reshape(3, -1).T
        return mean, second, np.array([a_information, z_information])


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(1e-300)


def _rule(name: str, prior: Any, rate: float, azimuth: bool) -> tuple[Array, Array, float]:
    """A prior's Gauss rule and information. The core's rule has too many nodes to be squared."""
    if prior is None:
        x, weight = core._panels(np.linspace(-np.pi * azimuth, np.pi, 16 + int(rate)))
        information = 0.0
    else:
        limits = (-2 * np.pi, 2 * np.pi) if azimuth else (0, np.pi)
        x, weight, information = core._quadrature(name, prior, limits, rate)
    x, weight = x[weight > 1e-18], weight[weight > 1e-18]
    turns = rate * np.ptp(x) / 4
    # Lanczos: the rule's nodes are the eigenvalues of x in the prior's orthogonal polynomials.
    basis = np.zeros((min(int(turns + 4 * turns**0.5) + 8, len(x)), len(x)))
    basis[0] = np.sqrt(weight / weight.sum())
    for k in range(1, len(basis)):
        vector = (x - weight @ x / weight.sum()) * basis[k - 1]
        for _ in range(2):
            vector -= (basis[:k] @ vector) @ basis[:k]
        basis[k] = _unit(vector)
    nodes, vectors = linalg.eigh(basis * x @ basis.T)
    return nodes, vectors[0] ** 2, information
