"""Where else a lone path seems to be: the sidelobes of one end's beams."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from crlb_lab import progress
from crlb_lab.arrays import geometry
from crlb_lab.arrays.antennas import Antennas
from crlb_lab.arrays.factors import Values
from crlb_lab.arrays.schedule import Slots
from crlb_lab.real_error import lobes
from crlb_lab.real_error.lattice_angles import LatticeAngles, NoPrediction
from crlb_support import Array, batches, inversion

_OVERSAMPLING = {1: 16, 2: 6, 3: 4, 4: 4}  # grid points a beamwidth, by the number of axes
_MOST_DIRECTIONS = 2**22  # grid points, or weights, of two ends that are searched as one
_GRID_SHIFT = 0.382  # of a cell, so that no grid point falls in a regular codebook's exact null
_NULL = 1e-12  # of the beams' greatest power: a direction this weak is in a null
_BLIND = 1e-12  # a response that turns this little with a cosine cannot measure it
_UNMEASURED = 1e-3 / _BLIND  # a variance above this comes from _BLIND, and is really infinite
_ALIAS = 1 - 4e-5  # a squared height above this is 1, within the error of refining a peak
_MOST_IMAGES = 8  # grating lobes counted at each side; with so many, an error is all but sure


class EndLobes(NamedTuple):
    """For P paths in one factor. Histograms are (P, bins), and include the true peak."""

    energy: Array  # of the response, (P,)
    number: Array  # of lobes
    near: Array  # those within a beamwidth of the truth
    squared_miss: dict[str, Array]  # summed over the lobes, for each parameter
    coordinates: Array  # the cosines along an array's axes, or the delay: (P, axes)
    coordinate_variance: Array  # the bound on those, times the path SNR
    variance: dict[str, Array]  # and on each parameter, (P,)
    crossing_miss: dict[str, Array]  # squared, if a cosine crosses to its other end: (P, axes)


class ArraySearch:
    """The directions that maximum likelihood tries in one factor: a line's cosine, a panel's two,
    or with paired pilots those of both ends. A panel is taken to know which face a path meets."""

    def __init__(self, factor: Antennas | Slots) -> None:
        self.ends = [factor.tx, factor.rx] if isinstance(factor, Slots) else [factor]
        self.angles = [LatticeAngles(end.end, end.layout) for end in self.ends]
        self.names = [name for each in self.angles for name in each.names]
        self.sides = sides = tuple(n for each in self.angles for n in each.lattice.sides)
        self.spacing = np.concatenate([each.lattice.spacings for each in self.angles])
        self.first_axes = np.cumsum([len(each.lattice.sides) for each in self.angles])[:-1]
        self.W: Any = _paired_beams(factor) if isinstance(factor, Slots) else factor.W
        self.is_searched = np.array(sides) > 1
        self.beamwidths = 1 / (self.spacing * np.array(sides))  # in the cosine
        fine = _OVERSAMPLING[max(1, self.is_searched.sum())]
        self.grid = tuple(fine * n if n > 1 else 1 for n in sides)
        self.element = np.indices(sides).reshape(len(sides), -1)
        self.shift = np.exp(2j * np.pi * (_GRID_SHIFT / np.array(self.grid)) @ self.element)
        self.power = self._power_pattern()
        self.n_cells, self.largest_miss = self.power.size, np.pi
        # One antenna, one row of them or one beam cannot measure every angle, whatever the SNR.
        self.may_be_blind = [
            name
            for each in self.angles
            if 1 in each.lattice.sides or factor.length == 1
            for name in each.names
        ]

    def _power_pattern(self) -> Array:
        """|e^H W|² on the grid of phase steps, from the beams' summed autocorrelation."""
        axes, padded = range(len(self.sides)), [2 * n - 1 for n in self.sides]
        spectrum = np.zeros(padded)
        blocks = list(batches.pieces(self.W.shape[1], len(self.W)))
        for beams in progress.bar(blocks, "beam patterns", show=len(blocks) > 1):
            weights = (self.shift[:, None] * self.W[:, beams]).reshape(*self.sides, -1)
            spectrum += (abs(fft.fftn(weights, padded, axes)) ** 2).sum(-1)
        by_lag = np.zeros(self.grid, complex)
        lags = [fft.fftfreq(size, 1 / size).round().astype(int) for size in padded]
        by_lag[np.ix_(*lags)] = fft.ifftn(spectrum)
        power = fft.ifftn(by_lag, norm="forward").real / len(self.W)
        return np.where(power > _NULL * power.max(), power, np.inf)

    def lobes(self, values: Values) -> EndLobes:
        """For (P,) paths."""
        directions = [end.layout.direction(end.end, values) for end in self.ends]
        each_end = list(zip(self.angles, directions, strict=True))
        cosines = np.hstack([angles.cosines(direction) for angles, direction in each_end])
        places = self.spacing * self.element.T
        phase_rates = 2j * np.pi * places.T
        e_conjugate = geometry.phases(places, cosines) / np.sqrt(len(self.W))
        response = inversion.without_nulls(e_conjugate @ self.W, self.W)
        energy = np.vecdot(response, response).real
        in_null = energy == 0
        length = np.where(in_null, 1, np.sqrt(energy))[:, None]
        unit = response / length
        # With no signal the estimate may land anywhere, so any response serves to find the lobes.
        unit[in_null] = _irregular_response(n_beams=self.W.shape[1])
        derivatives = np.stack([(e_conjugate * rate) @ self.W / length for rate in phase_rates], 1)
        derivatives[in_null] = 0  # nothing is measured there
        covariance = _cosine_covariance(unit, derivatives)

        path, offset, height = self._images(cosines, *self._peaks(unit, cosines))
        near = (abs(offset) <= self.beamwidths).all(1)
        P = len(cosines)
        misses = self._squared_misses(directions, path, cosines[path] + offset)
        flips = 1 - 2 * np.eye(len(self.sides))
        crossed = [self._squared_misses(directions, np.arange(P), cosines * flip) for flip in flips]
        angle_variances = []
        for (angles, direction), own in zip(
            each_end, self._by_end(np.arange(len(flips))), strict=True
        ):
            angle_variances += angles.variances(direction, covariance[:, own[:, None], own])
        for end, direction in zip(self.ends, directions, strict=True):
            energy = energy * (end.scale * end.layout.amplitude(direction)) ** 2
        return EndLobes(
            energy=energy,
            number=lobes.histogram(path, height, np.ones(len(path)), P),
            near=lobes.histogram(path, height, near.astype(float), P),
            squared_miss=self._named([lobes.histogram(path, height, miss, P) for miss in misses]),
            coordinates=cosines,
            coordinate_variance=_or_infinite(covariance.diagonal(0, 1, 2)),
            variance=self._named([_or_infinite(each) for each in angle_variances]),
            crossing_miss=self._named(list(np.stack(crossed, axis=-1))),
        )

    def crossing_chance(self, cosines: Array, deviation: Array) -> Array:
        """The chance that the true peak's image, just outside the real directions, wins."""
        size, period = abs(cosines)[..., None], 1 / self.spacing[:, None]
        # At half a wavelength or less, it does once noise carries the peak half-way to it.
        half_way = special.ndtr((size - period / 2) / deviation)
        # At more, it ties once noise carries it inside. One that is inside counts as a lobe.
        outside = period - size - 1
        ties = np.where(outside >= 0, special.ndtr(-outside / deviation) / 2, 0)
        chance = np.where(period >= 2, half_way, ties)
        return np.where(self.is_searched[:, None], chance, 0)

    def largest_local_error(self, deviation: Array) -> Array:
        """Squared. Near endfire an angle errs by the root of its cosine's error, at the most."""
        return np.minimum(deviation.max(1), 1)

    def _named(self, each_angle: list[Array]) -> dict[str, Array]:
        return dict(zip(self.names, each_angle, strict=True))

    def _by_end(self, by_axis: Array) -> list[Array]:
        return np.split(by_axis, self.first_axes, axis=-1)

    def _squared_misses(self, directions: list[Array], path: Array, cosines: Array) -> Array:
        """Of each angle, if each of these paths were taken to have these cosines: (angles, k)."""
        each_end = zip(self.angles, directions, self._by_end(cosines), strict=True)
        return np.vstack([angles.misses(truth, path, own) for angles, truth, own in each_end]) ** 2

    def _peaks(self, unit: Array, cosines: Array) -> tuple[Array, Array, Array]:
        """Each local maximum's path, offset from the truth in turns of phase, and height."""
        axes = tuple(range(1, 1 + len(self.sides)))
        by_element = (self.W @ unit.conj().T).T * self.shift / np.sqrt(len(self.W))
        matched = by_element.reshape(-1, *self.sides)
        squared = abs(fft.ifftn(matched, self.grid, axes, norm="forward")) ** 2 / self.power
        highest_near = ndimage.maximum_filter(squared, 3, mode="wrap", axes=axes)
        path, *cell = np.nonzero((squared == highest_near) & (squared > 0))
        top = on_grid = squared[path, *cell]
        turns = np.empty((len(path), len(axes)))
        for axis, size in enumerate(self.grid):  # refine by a parabola along each axis
            neighbours = [cell.copy(), cell.copy()]
            neighbours[0][axis], neighbours[1][axis] = cell[axis] - 1, (cell[axis] + 1) % size
            before, after = (squared[path, *index] for index in neighbours)
            shift, rise = lobes.parabola_peak(before, on_grid, after)
            top = top + rise
            turns[:, axis] = (cell[axis] + _GRID_SHIFT + shift) / size
        offset = turns - self.spacing * cosines[path]
        offset = np.where(self.is_searched, offset - offset.round(), 0)
        # The true peak is known exactly, so it replaces whatever the grid found beside it.
        other = (abs(offset) * self.grid > 1).any(1)
        height = np.sqrt(np.where(top > _ALIAS, 1, top))
        return (
            np.concatenate([np.arange(len(unit)), path[other]]),
            np.concatenate([np.zeros(cosines.shape), offset[other]]),
            np.concatenate([np.ones(len(unit)), height[other]]),
        )

    def _images(
        self, cosines: Array, path: Array, turns: Array, height: Array
    ) -> tuple[Array, Array, Array]:
        """A peak recurs with each whole turn of phase. Keep those that are real directions."""
        reaches = np.minimum(np.ceil(2 * self.spacing), _MOST_IMAGES) * self.is_searched
        whole = [range(-reach, reach + 1) for reach in reaches.astype(int)]
        offset = (turns + np.array(list(itertools.product(*whole)))[:, None]) / self.spacing
        squares = self._by_end((cosines[path] + offset) ** 2)
        is_real = np.all([own.sum(-1) < 1 for own in squares], axis=0)
        image, peak = np.nonzero(is_real | ~offset.any(-1))
        return path[peak], offset[image, peak], height[peak]


def _paired_beams(slots: Slots) -> Array:
    """Paired pilots act as one array, with an element for each pair of antennas."""
    rx, tx = slots.rx, slots.tx
    assert rx.W is not None and tx.W is not None
    n_axes, n_pairs = len(rx.layout.axes) + len(tx.layout.axes), len(rx.W) * len(tx.W)
    if n_pairs * max(slots.length, _OVERSAMPLING[n_axes] ** n_axes) > _MOST_DIRECTIONS:
        raise NoPrediction(f"paired pilots on {len(tx.W)} by {len(rx.W)} antennas are too many")
    # Conjugating an even array's response is numbering its elements backwards.
    G = rx.W[::-1].conj() if rx.is_conjugated else rx.W
    return slots.paired(G[None], tx.W[:, None]).reshape(n_pairs, -1)


def _irregular_response(n_beams: int) -> Array:
    """A unit vector whose phases never repeat, so its lobes have no ties for rounding to break."""
    phases = np.arange(n_beams) ** 2  # in radians
    return np.exp(1j * phases) / np.sqrt(n_beams)


def _cosine_covariance(unit: Array, derivatives: Array) -> Array:
    """The bound on a lone path's cosines, times its SNR. Only a turn across the response counts."""
    across = derivatives - np.vecdot(unit[:, None], derivatives)[..., None] * unit[:, None]
    information = 2 * (across.conj() @ across.mT).real
    return np.linalg.inv(information + _BLIND * np.eye(derivatives.shape[1]))


def _or_infinite(variance: Array) -> Array:
    return np.where(variance > _UNMEASURED, np.inf, variance)
