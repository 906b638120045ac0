"""Element positions, directions and beams in the coordinates of 3GPP TR 38.901.

The zenith angle runs from +z, in [0, pi]; the azimuth runs from +x towards +y. Elevation is
pi/2 - zenith. Positions are (n, 3), in wavelengths, and phases are measured from the first element.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import crlb_core as core
from crlb_core import Array


def line(n_antennas: int, spacing: float = 0.5, axis: str = "y") -> Array:
    """Positions along an axis. On "z" at half a wavelength, the zenith is the core's angle."""
    steps = np.arange(core._count("n_antennas", n_antennas, core._MAX_SIDE))
    return np.outer(steps * _spacing(spacing), axis_vector(axis))


def rectangle(n_y: int, n_z: int, spacing: float = 0.5) -> Array:
    """Positions of an upright panel that faces +x: `n_y` across, `n_z` up, with z running fastest.

    >>> rectangle(2, 2).tolist()
    [[0.0, 0.0, 0.0], [0.0, 0.0, 0.5], [0.0, 0.5, 0.0], [0.0, 0.5, 0.5]]
    """
    across, up = line(n_y, spacing, "y"), line(n_z, spacing, "z")
    core._count("n_y * n_z", n_y * n_z, core._MAX_SIDE)
    return (across[:, None] + up).reshape(-1, 3)


def steering(positions: ArrayLike, azimuth: ArrayLike, zenith: ArrayLike) -> Array:
    """Unit-norm response, (n,) or (n, k): exp(-2πj position · direction), the paper's sign.

    TR 38.901 has the opposite sign, so conjugate a codebook that was built with its formula.
    """
    places = checked_positions("positions", positions)
    azimuth, zenith = checked_azimuth("azimuth", azimuth), checked_zenith("zenith", zenith)
    core._common_shape(azimuth=azimuth.shape, zenith=zenith.shape)
    delay = np.moveaxis(frame(azimuth, zenith)[0] @ places.T, -1, 0)
    return np.exp(-2j * np.pi * delay) / np.sqrt(len(places))


def codebook(
    kind: str,
    n_antennas: int | tuple[int, int],
    n_beams: int | tuple[int, int] | None = None,
    spacing: float = 0.5,
) -> Array:
    """The core's beams for a `line`, or every pair of them for a `rectangle` of (n_y, n_z).

    `n_beams` has the form of `n_antennas`, and defaults to it.
    """
    given = n_antennas, n_antennas if n_beams is None else n_beams
    sizes, counts = (list(x) if isinstance(x, tuple | list) else [x] for x in given)
    if len(sizes) != len(counts) or len(sizes) not in (1, 2):
        raise ValueError(
            f"n_antennas={n_antennas}, n_beams={n_beams}: give one number each for a line, "
            "or a pair each for a rectangle"
        )
    for name, values in (("n_antennas", sizes), ("n_beams", counts)):
        total = np.prod([core._count(name, value, core._MAX_SIDE) for value in values])
        core._count(f"{name} in all", int(total), core._MAX_SIDE)
    W: Any = np.ones((1, 1))
    for n, p in zip(sizes, counts, strict=True):
        if kind == "orthogonal":  # a DFT whatever the spacing
            W = np.kron(W, core.codebook(kind, n, p))
        else:
            step = np.angle(core.codebook(kind, 2, p)[1]) * 2 * _spacing(spacing)
            W = np.kron(W, np.exp(1j * np.outer(np.arange(n), step)) / np.sqrt(n))
    return W


def frame(azimuth: Any, zenith: Any) -> Array:
    """Unit vectors, (3, ..., 3): the direction, then the ways it moves with azimuth and zenith."""
    azimuth, zenith = np.broadcast_arrays(azimuth, zenith)
    c, s, up, out = np.cos(azimuth), np.sin(azimuth), np.cos(zenith), sine(zenith)
    rows = [[out * c, out * s, up], [-s, c, 0 * c], [up * c, up * s, -out]]
    return np.moveaxis(np.array(rows), 1, -1)


def sine(zenith: Array) -> Array:
    """Exactly 0 at both poles."""
    return np.sin(np.minimum(zenith, np.pi - zenith))


def axis_vector(axis: str) -> Array:
    if axis not in ("x", "y", "z"):
        raise ValueError(f"axis={axis!r}: choose 'x', 'y' or 'z'")
    return np.eye(3)["xyz".index(axis)]


def checked_positions(name: str, value: Any) -> Array:
    """Positions from the first element."""
    places = core._real(name, value, -1e9, 1e9, "give finite positions in wavelengths")
    if places.ndim != 2 or places.shape[1] != 3 or not 0 < len(places) <= core._MAX_SIDE:
        raise ValueError(
            f"{name} has shape {places.shape}: give x, y and z for each element, (n, 3), "
            f"within the limit of {core._MAX_SIDE:,} elements"
        )
    return places - places[0]


def checked_azimuth(name: str, value: Any) -> Array:
    fix = "give radians, in [-2 pi, 2 pi]; use np.radians for degrees"
    return core._real(name, value, -2 * np.pi, 2 * np.pi, fix)


def checked_zenith(name: str, value: Any) -> Array:
    fix = "give radians from +z, in [0, pi]; use np.radians for degrees, or pi/2 - elevation"
    return core._real(name, value, 0, np.pi, fix)


def _spacing(value: Any) -> float:
    fix = "give wavelengths, from 1e-06 to 1000"
    return float(core._real("spacing", value, 1e-6, 1e3, fix, scalar=True))
