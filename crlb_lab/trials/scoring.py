"""How far one estimate is from the truth: by path, in the channel, and in beamforming gain."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from crlb_lab.arrays.antennas import Antennas
from crlb_lab.arrays.factors import Values
from crlb_lab.arrays.paths import RANGES, Paths
from crlb_lab.arrays.regions import region_of
from crlb_support import Array, checks

if TYPE_CHECKING:
    from crlb_lab.links.measurement import Link

_STEERED_SUBCARRIERS = 16  # evenly spread; each costs an SVD, and neighbours lose alike
_UNMATCHED = 1e6  # the cost of pairing two paths that are over a lobe apart


class Truth:
    """One link's true paths. `score` gives named numbers, with NaN where a trial has none."""

    def __init__(self, link: "Link", paths: Paths) -> None:
        self.link = link = link.with_ranges(())  # paths are matched by their angles and delay
        self.values = link.values(paths) | paths.ranges
        self.H = link.channel(paths)
        self.region = region_of(link.factors)
        self.points = self.region.points(self.values)
        self.widths = np.array([each.width for each in self.region.coordinates])
        self.names = [name for name in link.following(paths).names if paths.speaks_of(name)]
        self.ends = [end for end in link.antennas if paths.has_angles(end.end)]

    def score(self, estimate: Any) -> dict[str, Any]:
        if not isinstance(estimate, Paths):
            return self._of_channel(self._checked_channel(estimate))
        if estimate.gain.ndim != 1:
            raise ValueError(f"its paths have shape {estimate.gain.shape}; give one list a trial")
        return self._of_channel(self.link.channel(estimate)) | self._of_paths(estimate)

    def _checked_channel(self, estimate: Any) -> Array:
        H = checks.numbers("the estimate", estimate, allow_complex=True)
        if H.shape != self.H.shape or not np.isfinite(H).all():
            raise ValueError(f"it returned shape {H.shape}, or NaN; H has shape {self.H.shape}")
        return H

    def _of_channel(self, H: Array) -> dict[str, Any]:
        """Each end steers, on each subcarrier, along the estimate's strongest singular vector."""
        U, _, Vh = np.linalg.svd(_by_subcarrier(H), full_matrices=False)
        heard = np.einsum("kr,krt,kt->k", U[..., 0].conj(), _by_subcarrier(self.H), Vh[:, 0].conj())
        return {
            "nmse": np.sum(abs(H - self.H) ** 2) / np.sum(abs(self.H) ** 2),
            "gain_kept": np.sum(abs(heard) ** 2) / self._best_gain,
        }

    @cached_property
    def _best_gain(self) -> float:
        return float(np.sum(np.linalg.svd(_by_subcarrier(self.H), compute_uv=False)[:, 0] ** 2))

    def _of_paths(self, estimate: Paths) -> dict[str, Any]:
        L = len(self.points)
        scores: dict[str, Any] = {name: np.full(L, np.nan) for name in self.names}
        scores |= {"missed": np.ones(L), "false_paths": estimate.n_paths}
        if estimate.n_paths:
            values = self.link.values(estimate) | estimate.ranges
            true, found = self._matched(self.region.points(values))
            truth = {name: value[true] for name, value in self.values.items()}
            errors = self._errors({name: value[found] for name, value in values.items()}, truth)
            for name in self.names:
                scores[name][true] = errors[name] ** 2
            scores["missed"][true] = 0
            scores["false_paths"] -= len(found)
        return scores

    def _matched(self, points: Array) -> tuple[Array, Array]:
        """The true and found paths that pair up, each within a main lobe in every coordinate."""
        apart = points[None] - self.points[:, None]
        if self.link.band:
            apart[..., -1] -= self._whole_periods(apart[..., -1])
        in_lobes = abs(apart) / self.widths
        costs = np.where((in_lobes <= 1).all(-1), (in_lobes**2).sum(-1), _UNMATCHED)
        true, found = linear_sum_assignment(costs)
        is_near = costs[true, found] < _UNMATCHED
        return true[is_near], found[is_near]

    def _whole_periods(self, delay_error: Array) -> Any:
        """The part of an error that the pilots cannot see, since delays repeat."""
        period = self.region.coordinates[-1].period
        return period * np.round(delay_error / period) if np.isfinite(period) else 0

    def _errors(self, found: Values, truth: Values) -> dict[str, Array]:
        errors = {"gain": abs(found["gain"]) - abs(truth["gain"])}
        turn = found["gain"] * np.conj(truth["gain"])
        for end in self.ends:
            errors |= _angle_errors(end, found, truth)
        if band := self.link.band:
            unseen = self._whole_periods(found["delay"] - truth["delay"])
            errors["delay"] = found["delay"] - truth["delay"] - unseen
            turn = turn * np.exp(-2j * np.pi * band.used[0] * unseen)
        for name in RANGES:
            if name in truth:  # there is no score for a plane wave, or an estimate without a range
                with np.errstate(invalid="ignore"):
                    errors[name] = found.get(name, np.nan) - truth[name]
        return errors | {"phase": np.angle(turn)}


def _angle_errors(end: Antennas, found: Values, truth: Values) -> dict[str, Array]:
    """A plane cannot tell its faces apart, so the estimate is put on the true path's side."""
    layout = end.layout
    ours, true = layout.direction(end.end, found), layout.direction(end.end, truth)
    if len(layout.axes) == 2:
        forward = ours @ layout.front
        is_mirrored = forward * (true @ layout.front) < 0
        ours = ours - np.outer(2 * forward * is_mirrored, layout.front)
    angles, true_angles = layout.angles(end.end, ours), layout.angles(end.end, true)
    return {name: np.angle(np.exp(1j * (angles[name] - true_angles[name]))) for name in angles}


def _by_subcarrier(H: Array) -> Array:
    matrices = np.moveaxis(H.reshape(*H.shape[:2], -1), -1, 0)
    return matrices[:: -(-len(matrices) // _STEERED_SUBCARRIERS)]
