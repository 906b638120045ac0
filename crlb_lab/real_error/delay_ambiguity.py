"""Where else a lone path's delay seems to be: the sidelobes of a band's pilots."""

import numpy as np
from scipy import fft

from crlb_lab.arrays.band import Band
from crlb_lab.arrays.factors import Values
from crlb_lab.arrays.regions import Delays
from crlb_lab.real_error import lobes
from crlb_lab.real_error.ambiguity import EndLobes
from crlb_support import Array

_OVERSAMPLING = 16  # grid points to 1 / bandwidth
_MOST_DELAYS = 2**21  # grid points in all
_FINEST_ROUNDING = 64  # pilots off an even grid move to one that is this many times finer


class DelaySearch:
    """The delays that maximum likelihood tries, for a band of two or more pilots.

    It covers one period; for uneven pilots, 1 / (the spacing of the closest two). Delays a period
    apart look alike, so an error is measured the short way round.
    """

    def __init__(self, band: Band) -> None:
        self.band, self.names, self.is_searched = band, ["delay"], np.array([True])
        self.may_be_blind: list[str] = []
        self.beamwidths = np.array([Delays(band, {}).coordinates[0].width])
        self.largest_miss = band.unambiguous_delays / 2
        self.n_cells = 1  # that are held for each path, since every delay has the same lobes
        offset, height = _peaks(band)
        weights = np.ones(len(offset)), abs(offset) <= self.beamwidths, offset**2
        one_path = np.zeros(len(offset), int)
        self.histograms = [lobes.histogram(one_path, height, each, 1) for each in weights]
        power = abs(band.weights) ** 2
        centre = np.average(band.frequencies, weights=power)
        spread = np.average((band.frequencies - centre) ** 2, weights=power)
        self.variance = 1 / (8 * np.pi**2 * spread)  # the bound, times the path SNR

    def lobes(self, values: Values) -> EndLobes:
        """For (P,) paths."""
        P = len(values["delay"])
        number, near, squared_miss = (each.repeat(P, axis=0) for each in self.histograms)
        return EndLobes(
            energy=np.ones(P),
            number=number,
            near=near,
            squared_miss={"delay": squared_miss},
            coordinates=values["delay"][:, None],
            coordinate_variance=np.full((P, 1), self.variance),
            variance={"delay": np.full(P, self.variance)},
            crossing_miss={"delay": np.zeros((P, 1))},
        )

    def crossing_chance(self, coordinates: Array, deviation: Array) -> Array:
        """Delays run round a circle, which has no end to cross."""
        return np.zeros(deviation.shape)

    def largest_local_error(self, deviation: Array) -> Array:
        """Squared. An estimate that stays on the true peak is within the peak's width."""
        return self.beamwidths**2


def _peaks(band: Band) -> tuple[Array, Array]:
    """Each lobe's offset from the true delay, and its height."""
    searched = band.unambiguous_delays
    size = int(min(_OVERSAMPLING * round(np.ptp(band.used) * searched + 1), _MOST_DELAYS))
    finer = 1 if np.isfinite(band.period) else max(1, min(_FINEST_ROUNDING, _MOST_DELAYS // size))
    cells = np.round((band.frequencies - band.used[0]) * searched * finer).astype(int)
    power = np.bincount(cells % (size * finer), abs(band.weights) ** 2, size * finer)
    squared = np.roll(abs(fft.fft(power / band.energy)) ** 2, size // 2)[:size]
    before, after = np.roll(squared, 1), np.roll(squared, -1)
    (cell,) = np.nonzero((squared > before) & (squared >= after))
    # Two bands far apart have lobes within 1% of the true peak, so the grid's height will not do.
    shift, rise = lobes.parabola_peak(before[cell], squared[cell], after[cell])
    offset = (cell + shift - size // 2) * searched / size
    return offset, np.sqrt(squared[cell] + rise).clip(0, 1)
