"""A map of position bounds: two scatterers, 16 antennas a side and 64 subcarriers, in the plane."""

from collections.abc import Iterator

import numpy as np
from numpy.testing import assert_allclose
from scipy.constants import speed_of_light

from benchmarks.timing import Row, both, peak_mb, seconds
from crlb_core import Array
from crlb_lab import Band, Link, Terminal

N, BAND = 16, Band.even(400e6, 64)
LINK = Link(Terminal(N, "digital"), Terminal(N, "digital"), BAND, convention="3gpp")
SCATTERERS, GAIN = np.array([[3.0, -4], [2, 8]]), np.array([1, 0.3j, -0.2])
N_BY_JACOBIAN = 200  # places; its time is scaled up to the whole map


def ours(places: Array) -> Array:
    room = {"rx_at": (0, 0), "scatterers": SCATTERERS, "gain": GAIN}
    return LINK.position_bound(tx_at=places, **room, noise_var=1).position


def by_jacobian(place: Array) -> float:
    """From the derivative of every entry of Y by every unknown."""
    from_tx, from_rx = np.vstack([[0, 0], SCATTERERS]) - place, np.vstack([place, SCATTERERS])
    tx_leg, rx_leg = np.linalg.norm([from_tx, from_rx], axis=2, keepdims=True)
    u, v = from_tx / tx_leg, from_rx / rx_leg
    length = tx_leg + rx_leg * [[0], [1], [1]]
    per_cosine = 1j * np.pi * (np.arange(N) - (N - 1) / 2)
    per_metre = -2j * np.pi * BAND.frequencies / speed_of_light
    phases = (
        np.exp(per_cosine * v[:, 1:]),
        np.exp(per_cosine * u[:, 1:]),
        np.exp(per_metre * length),
    )
    each = np.einsum("l,lr,lt,lk->lrtk", GAIN, *phases)
    by_rx, by_tx = each * per_cosine[:, None, None], each * per_cosine[:, None]
    by_length = each * per_metre
    tx_slope, rx_slope = ([0, 1] - u[:, 1:] * u) / tx_leg, ([0, 1] - v[:, 1:] * v) / rx_leg

    def times(slopes: Array, derivatives: Array) -> Array:
        return slopes[:, :, None, None, None] * derivatives[:, None]

    by_target = times(tx_slope, by_tx) + times(u, by_length)
    by_far_point = times(rx_slope, by_rx)
    by_scatterer = (by_target + by_far_point + times(v, by_length))[1:]
    rows = [
        by_far_point[0] - by_target.sum(0),
        times(-u[:, :1], by_tx).sum(0),
        by_length.sum(0, keepdims=True),
        *by_scatterer,
        each,
        1j * each,
    ]
    D = np.vstack(rows).reshape(14, -1).view(float)
    return np.linalg.inv(2 * D @ D.T).diagonal()[:2].sum()


def position() -> Iterator[Row]:
    many = np.random.default_rng(0).uniform([6, -3], [15, 5], (100_000, 2))
    places, few = many[:10_000], many[:N_BY_JACOBIAN]
    assert_allclose(ours(few), list(map(by_jacobian, few)), rtol=1e-4)
    quick, slow = seconds(lambda: ours(places), lambda: list(map(by_jacobian, few)), rounds=3)
    slow *= len(places) / len(few)
    yield "10,000 places: seconds", "", quick, "<=", 3
    yield "10,000 places, against the full Jacobian", both(quick, slow), slow / quick, ">=", 10
    small, large = (peak_mb(lambda some=some: ours(some)) for some in (places, many))
    yield "Ten times the places: memory", f"{large:.0f} MB, {small:.0f} MB", large / small, "<=", 2
