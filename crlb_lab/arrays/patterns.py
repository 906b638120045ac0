"""Element patterns: the amplitude of one antenna towards its own azimuth and zenith."""

from collections.abc import Callable
from typing import Any

import numpy as np

from crlb_support import Array, checks

Pattern = Callable[[Array, Array], Array]


def tr38901(azimuth: Array, zenith: Array) -> Array:
    """The element of 3GPP TR 38.901, Table 7.3-1, which faces +x.

    >>> float(20 * np.log10(tr38901(np.radians(32.5), np.pi / 2)).round(6))  # 8 dBi less 3 dB
    5.0
    """
    beamwidth, floor_db, peak_dbi = np.radians(65), 30, 8
    across_db = 12 * (azimuth / beamwidth) ** 2
    up_db = 12 * ((zenith - np.pi / 2) / beamwidth) ** 2
    return 10 ** ((peak_dbi - np.minimum(across_db + up_db, floor_db)) / 20)


def chosen(pattern: Any) -> Pattern | None:
    """The function that a `pattern` argument means; None for isotropic elements."""
    if pattern is None or callable(pattern):
        return pattern
    if not isinstance(pattern, str) or pattern != "tr38901":
        raise ValueError(
            f"pattern={pattern!r:.60}: give 'tr38901', or a function of azimuth and zenith "
            "that returns an amplitude"
        )
    return tr38901


def amplitudes(pattern: Pattern, azimuth: Array, zenith: Array) -> Array:
    """What a pattern gives, checked, since it may be the reader's own."""
    try:
        given = np.broadcast_to(pattern(azimuth, zenith), azimuth.shape)
    except (TypeError, ValueError) as error:
        raise ValueError(
            "the pattern must take arrays of azimuths and zeniths, in radians, and return an "
            f"amplitude for each; it gave {type(error).__name__}: {error}"
        ) from error
    fix = "return a finite amplitude of 0 or more: 10**(dBi/20) for dBi"
    return checks.real("the pattern's result", given, 0, checks.LARGEST_AMPLITUDE, fix)
