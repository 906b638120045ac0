"""Bounds on azimuth, zenith and gain for any element positions.

The Fisher routine is the core's; only each end's response and its derivatives differ. `tx` and `rx`
are positions, (n, 3) in wavelengths. `crlb_lab.geometry` states the coordinates. Batches, `gain`,
`noise_var` and `phase` are as in the core.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import crlb_core as core
from crlb_core import Array
from crlb_lab import geometry
from crlb_lab.aperture import Aperture
from crlb_lab.geometry import codebook, line, rectangle, steering

__all__ = ["PlanarBound", "bayesian_crlb", "codebook", "crlb", "line", "rectangle", "steering"]


@dataclass(frozen=True, repr=False, eq=False)
class PlanarBound:
    """Lower bounds on variance, each (..., L); angles in rad². Prints as RMSE.

    A zenith's bound is also the elevation's. Where an end is a line, `crlb` gives the one angle
    that it can measure, the angle from its axis, as `aod` or `aoa`.
    """

    aod_azimuth: Array
    aod_zenith: Array
    aoa_azimuth: Array
    aoa_zenith: Array
    gain: Array
    phase: Array | None = None
    aod: Array | None = None
    aoa: Array | None = None

    def __repr__(self) -> str:
        return core._table(vars(self))


def crlb(
    F: ArrayLike,
    G: ArrayLike,
    *,
    tx: ArrayLike,
    rx: ArrayLike,
    aod_azimuth: ArrayLike,
    aod_zenith: ArrayLike,
    aoa_azimuth: ArrayLike,
    aoa_zenith: ArrayLike,
    gain: ArrayLike,
    noise_var: ArrayLike,
    phase: str | None = None,
) -> PlanarBound:
    """Least variance of any unbiased estimator. What the geometry cannot identify is inf, with a
    BoundWarning. The bound is local: it does not see a panel's front-to-back ambiguity.

    >>> panel, F = rectangle(4, 4), codebook("non-uniform", (4, 4))
    >>> crlb(F, F, tx=panel, rx=panel, aod_azimuth=0.5, aod_zenith=1.4, aoa_azimuth=-0.2,
    ...      aoa_zenith=1.7, gain=1, noise_var=0.01, phase="unknown").aod_zenith.round(5)
    array([0.00042])
    """
    ends, gain = (Aperture("F", F, "tx", tx), Aperture("G", G, "rx", rx)), core._gains(gain)
    unknown = core._is_unknown(phase, gain)
    paths = core._per_path(
        aod_azimuth=geometry.checked_azimuth("aod_azimuth", aod_azimuth),
        aod_zenith=geometry.checked_zenith("aod_zenith", aod_zenith),
        aoa_azimuth=geometry.checked_azimuth("aoa_azimuth", aoa_azimuth),
        aoa_zenith=geometry.checked_zenith("aoa_zenith", aoa_zenith),
        gain=gain,
    )
    noise, L = core._noise(noise_var, paths[0].shape[:-1]), paths[0].shape[-1]
    k = ends[0].n_angles + ends[1].n_angles + 1 + unknown

    def work(*given: Array) -> Array:
        (t, t_slopes), (r, r_slopes) = ends[0].local(*given[:2]), ends[1].local(*given[2:4])
        return core._theorem(t, r, np.vstack([t_slopes, r_slopes]), given[4], unknown, invert=True)

    cost = k * L * max(k * L, *ends[0].W.shape, *ends[1].W.shape)
    result = core._scaled(core._in_chunks(work, paths, (k, L), cost), noise)
    rows, fields, causes = iter(np.moveaxis(result, -2, 0)), {}, []
    for name, end in zip(("aod", "aoa"), ends, strict=True):
        azimuth = zenith = next(rows)
        if end.n_angles == 2:
            zenith = next(rows)
        else:
            fields[name], azimuth = zenith, np.full_like(zenith, np.inf)
            zenith = zenith if end.upright else azimuth
            causes.append(f"a line measures only the angle from its axis, which is .{name}")
        fields |= {f"{name}_azimuth": azimuth, f"{name}_zenith": zenith}
    if np.isinf(result).any():
        causes.append(
            "a path has zero gain, lies in an array's own plane or at a pole, coincides with "
            "another, or is seen by too few antennas or beams"
        )
    if causes:
        core._warn(f"some bounds are inf: {'; '.join(causes)}")
    return PlanarBound(**fields, gain=next(rows), phase=next(rows, None))


def bayesian_crlb(
    F: ArrayLike,
    G: ArrayLike,
    *,
    tx: ArrayLike,
    rx: ArrayLike,
    power: ArrayLike | None = None,
    rice_k_db: ArrayLike | None = None,
    noise_var: ArrayLike,
    fade_cutoff: float = 1e-5,
    aod_azimuth_prior: Any = None,
    aod_zenith_prior: Any = None,
    aoa_azimuth_prior: Any = None,
    aoa_zenith_prior: Any = None,
    gain_prior: Any = None,
    phase: str = "known",
) -> PlanarBound:
    """The core's `bayesian_crlb` with independent priors on azimuth and zenith, by quadrature.

    A prior left out is uniform, on [-pi, pi] or [0, pi]. As in the paper, the result is then not a
    lower bound at low SNR: it is one only if every prior vanishes at its ends.
    """
    ends = Aperture("F", F, "tx", tx), Aperture("G", G, "rx", rx)
    gains = core._gain_moments(power, rice_k_db, gain_prior, fade_cutoff)
    unknown = core._is_unknown(phase)
    t = ends[0].averages("aod", aod_azimuth_prior, aod_zenith_prior)
    r = ends[1].averages("aoa", aoa_azimuth_prior, aoa_zenith_prior)
    counts = core._per_path(gains=gains[0], aod_priors=t[2][..., 0], aoa_priors=r[2][..., 0])
    result = core._bayesian(t, r, gains, counts[0].shape[-1], noise_var, unknown, invert=True)
    if np.isinf(result).any():
        core._warn("some bounds are inf: neither the array nor the prior fixes those parameters")
    return PlanarBound(*np.moveaxis(result, -2, 0))
