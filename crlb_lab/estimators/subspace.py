"""Starts for the fit that find all paths at once, by MUSIC.

Without noise, Y's vectors along one axis are combinations of the paths' vectors in that factor. So
that factor's coordinate can be found alone. Knowing it splits Y into one piece for each path, and
each piece gives the rest of its path.
"""

from collections.abc import Iterator

import numpy as np

from crlb_lab.arrays.regions import Region
from crlb_lab.estimators import grids
from crlb_lab.estimators.fitting import Guess, PathFitter
from crlb_support import Array

_FINE_OVERSAMPLING = 32  # one coordinate alone can afford to part paths that are close in it
_MOST_VALUES = 2**19  # in such a grid; a factor that needs more is not tried
_POLISHING_STEPS = 4  # Gauss-Newton steps that take a grid point to its peak
_SPARE_PEAKS = 4
_RIDGE = 1e-12  # keeps the split solvable when two paths coincide
_ONE_PIECE = 1e-4  # the tolerance to which each piece is fitted


def starting_paths(fitter: PathFitter, Y: Array, L: int) -> Iterator[Guess]:
    """L paths for each Y, led in turn by each factor that has one coordinate and room for them."""
    for axis, (part, own) in enumerate(
        zip(fitter.region.parts, fitter.region.columns, strict=True), 1
    ):
        coordinates = fitter.coordinates[own]
        n_points, *others = grids.counts(coordinates, _FINE_OVERSAMPLING)
        has_room = min(part.length, Y[0].size // part.length, n_points - _SPARE_PEAKS) > L
        if others or not has_room or n_points * part.length > _MOST_VALUES:
            continue
        grid = grids.grid_for(part, coordinates, _FINE_OVERSAMPLING, adaptive=True)
        along_axis = np.moveaxis(Y, axis, -1)
        rows = along_axis.reshape(len(Y), -1, part.length)
        row_space = np.linalg.svd(rows, full_matrices=False).Vh[:, :L]
        vectors = part.at(_nearest_points(part, grid, row_space))[0]  # (B, L, length)
        weights = (rows @ np.linalg.pinv(vectors, _RIDGE)).mT  # of each path, in each row
        pieces = (weights[..., None] * vectors[:, :, None]).reshape(-1, *along_axis.shape[1:])
        pieces = np.ascontiguousarray(np.moveaxis(pieces, -1, axis))
        points, gain = fitter.refine(pieces, fitter.detect(pieces)[0], _ONE_PIECE).paths
        yield Guess(points.reshape(len(Y), L, -1), gain.reshape(len(Y), L))


def _nearest_points(part: Region, grid: grids.Grid, basis: Array) -> Array:
    """The L points whose vectors lie nearest to the span of each (L, length) basis."""
    L = basis.shape[1]
    inside = _lengths(grid.match(basis.mT.astype(np.complex64)))  # (trials, grid)
    is_peak = (inside >= np.roll(inside, 1, axis=1)) & (inside > np.roll(inside, -1, axis=1))
    # The grid is too coarse to rank peaks of nearly equal height, so polish more than are needed.
    candidates = np.argsort(np.where(is_peak, -inside, 0), axis=1)[:, : L + _SPARE_PEAKS]
    points, half_cell = grid.points[candidates], np.ptp(grid.points) / len(grid) / 2
    for _ in range(_POLISHING_STEPS):
        stray, by_point = _outside(part, points, basis)
        step = -np.vecdot(by_point, stray).real / _lengths(by_point) ** 2
        points = points + step.clip(-half_cell, half_cell)[..., None]
    distance = _lengths(_outside(part, points, basis)[0])
    distance[~np.take_along_axis(is_peak, candidates, axis=1)] = np.inf
    return np.take_along_axis(points, np.argsort(distance, axis=1)[:, :L, None], axis=1)


def _outside(part: Region, points: Array, basis: Array) -> tuple[Array, Array]:
    """The part of each unit vector that lies outside the span, and its derivative."""
    vector, derivative = part.at(points)
    length = _lengths(vector)[..., None]
    unit, slope = vector / length, derivative / length
    turning = slope - np.vecdot(unit, slope)[..., None] * unit
    return unit - unit @ basis.conj().mT @ basis, turning - turning @ basis.conj().mT @ basis


def _lengths(vectors: Array) -> Array:
    return np.linalg.norm(vectors, axis=-1).astype(float).clip(1e-150)
