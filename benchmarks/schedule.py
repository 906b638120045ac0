"""A hybrid link: 32 antennas a side, 128 slots on 4 RF chains, 512 subcarriers and 10 paths."""

from collections.abc import Iterator

import numpy as np
from numpy.testing import assert_allclose

from benchmarks.timing import Row, both, peak_mb, seconds
from crlb_core import Array
from crlb_lab import Band, Link, Paths, Terminal

N, SLOTS, CHAINS, N_PATHS = 32, 128, 4, 10
BAND = Band.even(400e6, 512)
TX, RX = Terminal(N, "random", SLOTS), Terminal(N, "random", SLOTS * CHAINS, seed=1)


def by_jacobian(aod: Array, aoa: Array, delay: Array, gain: Array) -> Array:
    """Unit-noise variances from every derivative of every whitened measurement."""
    n, f = np.arange(N)[:, None], BAND.frequencies[:, None]
    white = np.linalg.qr(RX.beams.T.reshape(SLOTS, CHAINS, N).mT).Q
    e_t, e_r = (np.exp(-1j * np.pi * n * np.cos(angle)) / np.sqrt(N) for angle in (aod, aoa))
    t, dt = (TX.beams.T @ x.conj() for x in (e_t, 1j * np.pi * n * np.sin(aod) * e_t))
    r, dr = (white.conj().mT @ x for x in (e_r, 1j * np.pi * n * np.sin(aoa) * e_r))
    s = np.exp(-2j * np.pi * f * delay)
    moved = [
        (dt, r, s),
        (t, dr, s),
        (t, r, -2j * np.pi * f * s),
        (t, r, s / abs(gain)),
        (t, r, 1j * s),
    ]
    D = np.vstack(
        [np.einsum("ml,mcl,kl->lmck", gain * a, b, c, optimize=True) for a, b, c in moved]
    )
    parts = np.ascontiguousarray(D).reshape(len(D), -1).view(float)
    J = 2 * parts @ parts.T
    scale = np.sqrt(J.diagonal())
    return np.linalg.inv(J / np.outer(scale, scale)).diagonal() / scale**2


def schedule() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    aod, aoa = rng.uniform(0.3, 2.8, (2, N_PATHS))
    gain = rng.uniform(0.3, 1, N_PATHS) * np.exp(2j * np.pi * rng.random(N_PATHS))
    values = {"aod": aod, "aoa": aoa, "delay": rng.uniform(0, 300e-9, N_PATHS), "gain": gain}

    def ours(nmse: bool) -> Array:
        """From the terminals on, so the whitening is timed too."""
        link = Link(TX, RX, BAND, "paired", CHAINS)
        bound = link.bound(Paths.of(**values), noise_var=1, nmse=nmse)
        return np.concatenate(list(bound.variances.values()))

    assert_allclose(ours(True), by_jacobian(**values), rtol=1e-7)
    calls = lambda: ours(True), lambda: by_jacobian(**values)
    with_nmse, full = seconds(*calls, rounds=5)
    yield (
        "Paired pilots, against the full Jacobian",
        both(with_nmse, full),
        full / with_nmse,
        ">=",
        30,
    )
    jacobian_mb, held = 16 * 5 * N_PATHS * SLOTS * CHAINS * BAND.length / 1e6, peak_mb(calls[0])
    measured = f"{held:.2g} MB against {jacobian_mb:.0f} MB"
    yield "Its memory, over that Jacobian's", measured, held / jacobian_mb, "<=", 0.2

    paths = Paths.of(**values)
    links = {
        "paired": Link(TX, RX, BAND, "paired", CHAINS),
        "narrowband sweep": Link(Terminal(16), Terminal(16)),
    }
    for name, link in links.items():
        more, less = seconds(
            lambda link=link: link.bound(paths, noise_var=1),
            lambda link=link: link.bound(paths, noise_var=1, nmse=False),
        )
        yield f"With over without NMSE, {name}", both(more, less), more / less, "<=", 2
