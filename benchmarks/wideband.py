"""The bound with delay: 16 x 16 beams, 10 paths and 3,300 subcarriers."""

from collections.abc import Iterator

import numpy as np
from numpy.testing import assert_allclose

import crlb_core as core
from benchmarks import rivals
from benchmarks.timing import Row, both, seconds
from crlb_core import Array
from crlb_lab import Band
from crlb_lab import wideband as ofdm

F, NOISE, N_PATHS = core.codebook("non-uniform", 16, 16), 0.01, 10
BAND = Band.even(396e6, 3300)  # 5G's widest carrier at a spacing of 120 kHz


def wideband() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    aod, aoa = rng.uniform(0.3, 2.8, (2, N_PATHS))
    gain = rng.uniform(0.3, 1, N_PATHS) * np.exp(2j * np.pi * rng.random(N_PATHS))
    paths = {"aod": aod, "aoa": aoa, "gain": gain, "noise_var": NOISE, "phase": "unknown"}
    spread = rng.uniform(0, 300e-9, N_PATHS)
    crowded = np.append(spread[1:], spread[1])  # two equal delays take the slower, careful route

    def ours(delay: Array) -> Array:
        bound = ofdm.crlb(F, F, **paths, delay=delay, band=BAND)
        return np.concatenate([bound.aod, bound.aoa, bound.delay, bound.gain, bound.phase])

    def by_jacobian(delay: Array) -> Array:
        return NOISE * rivals.jacobian_bound(F, F, aod, aoa, delay, gain, BAND.frequencies)

    for delay in (spread, crowded):
        assert_allclose(ours(delay), by_jacobian(delay), rtol=1e-7)
    calls = (
        lambda: ours(spread),
        lambda: ours(crowded),
        lambda: core.crlb(F, F, **paths),
        lambda: by_jacobian(spread),
    )
    usual, careful, narrow, full = seconds(*calls, rounds=5)
    yield "Wideband, against the full Jacobian", both(usual, full), full / usual, ">=", 100
    yield "Wideband, over narrowband", both(usual, narrow), usual / narrow, "<=", 10
    yield "The same with two equal delays", both(careful, narrow), careful / narrow, "<=", 10
