"""Candidate points for a search, and how well each one's unit vector matches a measurement."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import fft

import crlb_core as core
from crlb_lab.arrays import geometry
from crlb_lab.arrays.regions import Coordinate, Delays, Directions, PairedDirections, Region
from crlb_support import Array, batches, inversion

_MOST_HALVINGS = 5
_MAX_VALUES = 2**25  # in one grid of responses, which is 0.5 GB
_NULL_ENERGY = 1e-20  # for weights of order 1: a response this weak is rounding alone
_BLOCK = 2**19  # numbers in one block of responses


def cosine_grid(W: Array, oversampling: int) -> tuple[Array, Array]:
    """Evenly spaced cosines, and e^H W at each, for a half-wavelength line."""
    n, size = len(W), oversampling * len(W)
    check_size(size, W.shape[1])
    cosines = (2 * np.arange(size) + 1) / size - 1
    from_first = np.exp(1j * np.pi * cosines[0] * np.arange(n)) / np.sqrt(n)
    responses = fft.ifft(W * from_first[:, None], size, axis=0, norm="forward")
    return cosines, inversion.without_nulls(responses, W)


def adaptive_grid(W: Array, oversampling: int) -> tuple[Array, Array]:
    """`cosine_grid`, with more points between beams, where the response changes shape quickly."""
    cosines, responses = cosine_grid(W, oversampling)
    return _filled_in(cosines, responses, oversampling, lambda x: core.beam_responses(W, x)[0])


def _filled_in(line: Array, vectors: Array, oversampling: int, at: Any) -> tuple[Array, Array]:
    """Rising points and their vectors, with a point added wherever two neighbours are unlike."""
    alike = np.sinc(1.1 / max(oversampling, 2))  # just under a unitary codebook's neighbours
    for _ in range(_MOST_HALVINGS):
        norm = np.sqrt(np.vecdot(vectors, vectors).real)
        overlap = abs(np.vecdot(vectors[:-1], vectors[1:]))
        wide = np.flatnonzero(overlap < alike * norm[:-1] * norm[1:])
        if not len(wide):
            break
        middles = (line[wide] + line[wide + 1]) / 2
        line = np.insert(line, wide + 1, middles)
        vectors = np.insert(vectors, wide + 1, at(middles), axis=0)
    return line, vectors


def check_size(n_points: int, length: int) -> None:
    if n_points * length > _MAX_VALUES:
        raise ValueError(
            f"a grid of {n_points:,} points for {length:,} beams or subcarriers is over the "
            f"limit of {_MAX_VALUES:,} values: use less oversampling, or fewer antennas or beams"
        )


def counts(coordinates: Sequence[Coordinate], oversampling: int) -> list[int]:
    """The points along each coordinate: `oversampling` to a main lobe's width."""
    exact = [oversampling * (each.high - each.low) / each.width for each in coordinates]
    return [max(1, math.ceil(round(count, 6))) for count in exact]


def even_points(region: Region, coordinates: Sequence[Coordinate], oversampling: int) -> Array:
    """The middle of each cell that the region touches, moved inside it: (cells, coordinates)."""
    sizes = counts(coordinates, oversampling)
    steps = np.array([each.high - each.low for each in coordinates]) / sizes
    cells = np.indices(sizes).reshape(len(sizes), -1).T
    middles = [each.low for each in coordinates] + (cells + 0.5) * steps
    inside = region.nearest(middles)
    return inside[(abs(inside - middles) <= steps).all(1)]


def vectors_at(region: Region, points: Array) -> Array:
    """In single precision, which is enough to choose a point, and twice as fast."""
    check_size(len(points), region.length)
    blocks = batches.pieces(len(points), region.length, _BLOCK)
    return np.vstack([region.at(points[block])[0].astype(np.complex64) for block in blocks])


def _by_fft(line: Directions, cosines: Array) -> Array:
    """`vectors_at` for an even line, and cosines that are evenly spread over one period."""
    antennas, W = line.antennas, line.antennas.W
    assert W is not None
    at_first = geometry.phases(antennas.places, cosines[0]) / np.sqrt(len(W))
    onwards = geometry.phases(antennas.places[:1], cosines - cosines[0])
    vectors = np.empty((len(cosines), line.length), np.complex64)
    for beams in batches.pieces(line.length, len(cosines), _BLOCK):
        tapered = at_first[:, None] * W[:, beams]
        vectors[:, beams] = onwards * fft.ifft(tapered, len(cosines), axis=0, norm="forward")
    vectors[np.vecdot(vectors, vectors).real < _NULL_ENERGY] = 0
    return np.conjugate(vectors, out=vectors) if antennas.is_conjugated else vectors


class Grid:
    """Any region's candidates, as a matrix of their unit vectors."""

    def __init__(self, points: Array, vectors: Array) -> None:
        self.points = points
        self.norms = np.sqrt(np.vecdot(vectors, vectors).real, dtype=float)
        self.matched = np.conjugate(vectors, out=vectors)
        self.matched /= np.where(self.norms > 0, self.norms, 1)[:, None]

    def match(self, X: Array) -> Array:
        """Each unit vector's inner product with each column: (B, length, m) to (B, cells, m)."""
        if X.shape[-1] == 1:  # one large product is faster than many small ones
            return (X[..., 0] @ self.matched.T)[..., None]
        return self.matched @ X

    def __len__(self) -> int:
        return len(self.points)


class PairedGrid(Grid):
    """Every pair of a receive and a transmit candidate, without a vector for each pair."""

    def __init__(self, region: PairedDirections, rx_points: Array, tx_points: Array) -> None:
        at_rx, at_tx = np.indices((len(rx_points), len(tx_points))).reshape(2, -1)
        self.points = np.hstack([rx_points[at_rx], tx_points[at_tx]])
        tx = vectors_at(region.tx, tx_points)  # (cells, slots)
        rx = vectors_at(region.rx, rx_points).reshape(len(rx_points), tx.shape[1], -1)
        energy = (abs(rx) ** 2).sum(2) @ (abs(tx) ** 2).T  # (rx cells, tx cells)
        self.norms = np.sqrt(energy, dtype=float).ravel()
        self.to_unit = 1 / np.where(self.norms > 0, self.norms, np.inf).astype(np.float32)[:, None]
        self.rx, self.tx = rx.conj().swapaxes(0, 1).copy(), tx.conj()

    def match(self, X: Array) -> Array:
        B, _, m = X.shape
        by_slot = X.reshape(B, -1, len(self.rx), m).swapaxes(1, 2)  # (B, slots, chains, m)
        by_aoa = (self.rx @ by_slot).transpose(0, 2, 3, 1)  # (B, rx cells, m, slots)
        by_both = by_aoa.reshape(-1, len(self.rx)) @ self.tx.T
        return by_both.reshape(B, -1, m, len(self.tx)).mT.reshape(B, -1, m) * self.to_unit


class DelayGrid(Grid):
    """Delays evenly spread over one period, which an FFT matches all at once."""

    def __init__(self, region: Delays, coordinate: Coordinate, oversampling: int) -> None:
        band = region.band
        self.pilots = np.flatnonzero(band.weights)
        self.bins = np.round((band.frequencies[self.pilots] - band.used[0]) * band.period).astype(
            int
        )
        self.size = fft.next_fast_len(oversampling * (self.bins.max() + 1))
        delays = coordinate.low + band.period * np.arange(self.size) / self.size
        self.points = delays[delays <= coordinate.high, None]
        first = region.at(self.points[:1])[0][0]
        self.norms = np.full(len(self), np.linalg.norm(first))
        self.taper = (first[self.pilots].conj() / self.norms[0]).astype(np.complex64)
        # The FFT counts frequency from the lowest pilot, and the model from the carrier.
        from_first = self.points[:, 0] - coordinate.low
        self.turns = np.exp(2j * np.pi * band.used[0] * from_first).astype(np.complex64)

    def match(self, X: Array) -> Array:
        padded = np.zeros((len(X), X.shape[-1], self.size), np.complex64)
        padded[..., self.bins] = X.mT[..., self.pilots] * self.taper
        spectrum = fft.ifft(padded, norm="forward", overwrite_x=True)
        return (spectrum[..., : len(self)] * self.turns).mT


def grid_for(
    region: Any, coordinates: Sequence[Coordinate], oversampling: int, adaptive: bool
) -> Grid:
    """The quickest kind for this region. `adaptive` adds points where a line's beams leave gaps."""
    if isinstance(region, PairedDirections):
        ends = zip(region.parts, region.columns, strict=True)
        return PairedGrid(
            region, *(even_points(end, coordinates[own], oversampling) for end, own in ends)
        )
    if isinstance(region, Delays) and region.band.has_even_pilots:
        return DelayGrid(region, coordinates[0], oversampling)
    check_size(math.prod(counts(coordinates, oversampling)), region.length)
    points = even_points(region, coordinates, oversampling)
    is_line = isinstance(region, Directions) and len(coordinates) == 1
    low, high, _, period, _ = coordinates[0]
    is_whole_period = is_line and np.isclose(high - low, period, rtol=1e-12)
    vectors = _by_fft(region, points) if is_whole_period else vectors_at(region, points)
    if adaptive and is_line:
        at = lambda cosines: vectors_at(region, cosines[:, None])  # noqa: E731
        cosines, vectors = _filled_in(points[:, 0], vectors, oversampling, at)
        points = cosines[:, None]
    return Grid(points, vectors)
