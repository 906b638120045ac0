"""The gain, integrated out of one path's posterior."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

import crlb_core as core
from crlb_lab.estimators.channel_priors import UnitGain, even_shares
from crlb_support import Array

_LINEAR_UP_TO = 4  # the table's axes are even up to about here, and logarithmic beyond
_LOWEST_MATCH = -8  # deviations; noise alone does not go lower
_REACH = 10  # deviations of the gain's posterior that are summed over
_N_NODES = 80
_KNOWN_GAIN_DB = 60  # from this Rice factor, the gain is as good as known
_VARIANCE_ERROR = 0.005  # even nodes that miss the prior's variance by more have met a rough prior


class GainPosterior(NamedTuple):
    """For each candidate pair of angles."""

    log_evidence: Array  # ln of the likelihood, averaged over the gain, less match² / 2
    mean: Array
    variance: Array


class GainTable:
    """A candidate's *match* with Y is its *strength* times the gain, plus unit Gaussian noise.

    With an unknown phase the match is the magnitude of a complex one. What follows about the gain
    depends on those two numbers alone, so it is tabulated once and interpolated.
    """

    def __init__(
        self,
        gain: UnitGain,
        unknown_phase: bool,
        largest_match: float,
        strengths: tuple[float, float],
        resolution: float,
    ) -> None:
        mean_gain = gain.mean
        if not gain.prior:
            gain = UnitGain(min(gain.rice_k_db, _KNOWN_GAIN_DB))
            mean_gain = core.gain_moments(1, gain.rice_k_db, None, 0).mean.item()
        self._gain, self._mean, self._unknown_phase = gain, mean_gain, unknown_phase
        deviation = np.sqrt(1 - mean_gain**2)
        self._step = np.clip(0.3 * deviation, 0.005, 0.04) / resolution  # finer for a steady gain
        self._corner = self._warp(np.array([0 if unknown_phase else _LOWEST_MATCH, strengths[0]]))
        far_corner = self._warp(np.array([largest_match, strengths[1]]))
        matches, strength_axis = (
            _LINEAR_UP_TO * np.sinh(self._step * np.arange(first, last + 2))
            for first, last in zip(self._corner, far_corner, strict=True)
        )
        self._is_rough = False
        if gain.prior:  # without data, the posterior should be the prior
            without_data = self._integrate(np.zeros(1), strength=0).variance.item()
            self._is_rough = abs(without_data / gain.variance - 1) > _VARIANCE_ERROR
        columns = [self._integrate(matches, strength) for strength in strength_axis]
        self._tables = GainPosterior(*np.stack(columns, axis=-1))

    def _integrate(self, match: Array, strength: float) -> GainPosterior:
        # Sum over a window about the posterior that a Gaussian prior would give.
        prior_precision = 1 / (1 - self._mean**2)
        precision = prior_precision + strength**2
        centre = (self._mean * prior_precision + match * strength) / precision
        reach = _REACH / np.sqrt(precision)
        low = np.clip(centre - reach, 0, None)
        high = np.clip(centre, 0, None) + reach
        if self._gain.prior:  # keep the nodes where the reader's prior has its mass
            least, most = self._gain.nodes[[0, -1]]
            low = np.clip(low, least, max(least, most - reach))
            high = np.clip(high, min(most, least + reach), most)
        if self._is_rough:
            gains, masses = self._gain.cells(np.linspace(low, high, _N_NODES + 1, axis=1))
        else:
            gains = low[:, None] + np.outer(high - low, even_shares(_N_NODES))
            masses = self._gain.density(gains) * (high - low)[:, None] / _N_NODES

        log_terms = np.log(masses.clip(1e-300))
        log_terms -= (match[:, None] - strength * gains) ** 2 / 2
        if self._unknown_phase:  # averaging over the phase gives a Bessel function
            log_terms += np.log(special.i0e(match[:, None] * strength * gains))
        log_evidence = special.logsumexp(log_terms, axis=1)
        shares = special.softmax(log_terms, axis=1)
        mean = np.vecdot(shares, gains)
        return GainPosterior(log_evidence, mean, np.vecdot(shares, (gains - mean[:, None]) ** 2))

    def _warp(self, value: Array) -> Array:
        return np.arcsinh(value / _LINEAR_UP_TO) / self._step

    def place(self, match: Array, strength: Array) -> Array:
        """Where these lie in the table, (2, candidates)."""
        return np.array([self._warp(match), self._warp(strength)]) - self._corner[:, None]

    def read(self, field: str, place: Array) -> Array:
        """One field of `GainPosterior`."""
        table = getattr(self._tables, field)
        return ndimage.map_coordinates(table, place, order=1, mode="nearest")
