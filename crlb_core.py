"""Cramér-Rao bounds on the angles and gains of a millimetre-wave link.

The model and the equation numbers are Pillutla and Annavajjala's (arXiv:1704.00453):

    Y = G^H H F + Z,    H = sum_l gain_l e_r(aoa_l) e_t(aod_l)^H.

F and G are complex codebooks, antennas x beams. Z is white complex noise of variance `noise_var`.
Angles are radians from the array axis, in [0, pi]. Per-path arguments have the path as their last
axis (a scalar serves every path); leading axes are a batch that `noise_var` broadcasts against.

Each derivative of the mean of Y is a Kronecker product of a transmit and a receive vector. With
those as the columns of T and R, the Fisher matrix is (2 / noise_var) Re[(T^H T) * (R^H R)].
This file needs only NumPy 2 and SciPy, and may be copied alone (MIT licence).
"""

import math
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, special

Array = NDArray[Any]
_MAX_SIDE, _MAX_PATHS = 8192, 256
_CHUNK = 2**16  # numbers in one working array, which keeps a chunk in the cache
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


class BoundWarning(UserWarning):
    """A result is infinite, or is not a bound, for the reason given."""


@dataclass(frozen=True, repr=False, eq=False)
class Bound:
    """Lower bounds on variance, each (..., L); angles and phase in rad². Prints as RMSE."""

    aod: Array
    aoa: Array
    gain: Array
    phase: Array | None = None

    @property
    def total(self) -> Array:
        """The paper's trace, shape (...): the sum of every variance held, whatever its unit."""
        return np.add.reduce([v.sum(-1) for v in vars(self).values() if v is not None])

    def __repr__(self) -> str:
        return _table(vars(self))


def steering(n_antennas: int, angle: ArrayLike) -> Array:
    """Unit-norm response of a half-wavelength line: (n,) for one angle, (n, k) for k.

    >>> steering(4, np.pi / 3).imag.round(2) + 0
    array([ 0. , -0.5,  0. ,  0.5])
    """
    n = _count("n_antennas", n_antennas, _MAX_SIDE)
    delay = np.multiply.outer(np.arange(n), np.cos(_angles("angle", angle)))
    return np.exp(-1j * np.pi * delay) / np.sqrt(n)


def codebook(kind: str, n_antennas: int, n_beams: int) -> Array:
    """Section IV-A's beams, (n_antennas, n_beams): "non-uniform" is evenly spaced in the cosine,
    "uniform" in the angle, and "orthogonal" is evenly spread columns of the DFT matrix."""
    n, p = _count("n_antennas", n_antennas, _MAX_SIDE), _count("n_beams", n_beams, _MAX_SIDE)
    centres = (np.arange(p) + 0.5) / p
    if kind == "non-uniform":
        return steering(n, np.arccos(2 * centres - 1))
    if kind == "uniform":
        return steering(n, np.pi * centres)
    if kind != "orthogonal":
        raise ValueError(f"kind={kind!r}: choose 'non-uniform', 'uniform' or 'orthogonal'")
    if p > n:
        raise ValueError(f"n_beams={p}: {n} antennas have at most {n} orthogonal beams; use fewer")
    return np.exp(-2j * np.pi * np.outer(np.arange(n), np.arange(p) * n // p) / n) / np.sqrt(n)


def noise_variance(snr_db: ArrayLike, n_t: int, n_r: int) -> Array:
    """n_t n_r / SNR, for path powers that sum to 1. A matched beam pair sees SNR / (n_t n_r)."""
    snr_db = _real("snr_db", snr_db, -3000, 3000, "give a finite SNR in dB")
    return _count("n_t", n_t, _MAX_SIDE) * _count("n_r", n_r, _MAX_SIDE) * 10 ** (-snr_db / 10)


def path_powers(n_paths: int, decay: float = 0.5) -> Array:
    """Mean path powers, (n_paths,), that fall by exp(-decay) a path and sum to 1."""
    rate = _real("decay", decay, 0, 1e300, "give a finite rate of 0 or more", scalar=True)
    powers = np.exp(-rate * np.arange(_count("n_paths", n_paths, _MAX_PATHS)))
    return powers / powers.sum()


# Theorem 1: the channel is fixed and unknown.


def fim(F: ArrayLike, G: ArrayLike, *, aod: ArrayLike, aoa: ArrayLike, gain: ArrayLike,
        noise_var: ArrayLike, phase: str | None = None) -> Array:
    """Fisher matrix of Eq. (5), (..., 3L, 3L), in the order AoDs, AoAs, gain magnitudes.

    With phase="unknown" the gains' phases follow, making 4L. Complex gains must choose "known" or
    "unknown". This is information, not a bound: `crlb` inverts it.
    """
    return _nonrandom(F, G, aod, aoa, gain, noise_var, phase, invert=False)


def crlb(F: ArrayLike, G: ArrayLike, *, aod: ArrayLike, aoa: ArrayLike, gain: ArrayLike,
         noise_var: ArrayLike, phase: str | None = None) -> Bound:
    """Least variance of any unbiased estimator; arguments as for `fim`. A parameter that the data
    cannot identify, or that rounding hides, is inf with a BoundWarning.

    >>> F = codebook("non-uniform", 16, 16)
    >>> crlb(F, F, aod=[0.7, 1.9], aoa=[1.2, 2.4], gain=[1, 0.5], noise_var=0.01)
    Lower bound on RMSE
    path  aod (deg)  aoa (deg)     gain
       1     0.3306     0.2285  0.07071
       2     0.4501     0.6305  0.07071
    """
    variances = _nonrandom(F, G, aod, aoa, gain, noise_var, phase, invert=True)
    return Bound(*(variances[..., k, :] for k in range(variances.shape[-2])))


def _nonrandom(F: Any, G: Any, aod: Any, aoa: Any, gain: Any, noise_var: Any, phase: str | None,
               invert: bool) -> Array:
    F, G, gain = _beams("F", F), _beams("G", G), _gains(gain)
    unknown = _is_unknown(phase, gain)
    paths = _per_path(aod=_angles("aod", aod), aoa=_angles("aoa", aoa), gain=gain)
    noise, L, k = _noise(noise_var, paths[0].shape[:-1]), paths[0].shape[-1], 3 + unknown

    def work(aod: Array, aoa: Array, gain: Array) -> Array:
        # Differentiate by cos(angle) and apply the chain rule last, so endfire keeps its limit.
        angles = np.array([aod, aoa])
        cosine, slopes = np.cos(angles), np.sin(np.maximum(-angles, angles - np.pi))
        tx, rx = _responses(F, cosine[0]), _responses(G, cosine[1])
        return _theorem(tx, rx, slopes, gain, unknown, invert)

    cost = k * L * max(k * L, *F.shape, *G.shape)
    result = _in_chunks(work, paths, (k, L) if invert else (k * L, k * L), cost)
    if invert and result.max(initial=0) == np.inf:
        _warn_infinite(F, G, result, paths[2], *paths[:2])
    return _scaled(result, noise if invert else 1 / noise)


def _responses(W: Array, cosine: Array) -> Array:
    """e^H W and its derivative by the cosine: (B, L) cosines give (B, 2, L, beams)."""
    (n, p), (B, L) = W.shape, cosine.shape
    e, lag = np.empty((n, 2, L * B), complex), np.arange(n)[:, None] * (1j * np.pi)
    e[0, 0], step, done = n**-0.5, np.exp(1j * np.pi * cosine.T.ravel()), 1
    if L * B < 16:  # powers cost less than exponentials; one call makes them for a few paths,
        e[1:, 0], done = step, n
        np.multiply.accumulate(e[:, 0], out=e[:, 0])
    while done < n:  # and doubling for many
        np.multiply(e[: min(done, n - done), 0], step, out=e[done : 2 * done, 0])
        step, done = step * step, 2 * done
    np.multiply(e[:, 0], lag, out=e[:, 1])
    return _without_nulls(e.reshape(n, -1).T @ W, W).reshape(2, L, B, p).transpose(2, 0, 1, 3)


def _without_nulls(s: Array, W: Array) -> Array:
    """In a null of every beam only rounding error is left, and it must not count as signal."""
    if np.count_nonzero(null := np.vecdot(s, s).real < 1e-22 * np.vdot(W, W).real):
        s[null] = 0
    return s


def _layout(n_tx: int, n_rx: int, unknown: bool) -> tuple[list[int], list[int]]:
    """For each block of parameters, its vector at each end: 0 the response, 1.. a derivative."""
    last = [0] * (1 + unknown)
    return [*range(1, n_tx), *[0] * (n_rx - 1), *last], [*[0] * (n_tx - 1), *range(1, n_rx), *last]


@np.errstate(divide="ignore", over="ignore")
def _theorem(tx: Array, rx: Array, slopes: Array, gain: Array, unknown: bool,
             invert: bool) -> Array:
    """Eq. (5) for any array at unit noise: the matrix, or its inverse's diagonal as (B, k, L).

    By Eqs. (13), (20) and (26), dm/dθ_n = scale_n kron(T[i_n], conj(R[j_n])).
    """
    (B, L), size = gain.shape, abs(gain)
    of_tx, of_rx = _layout(tx.shape[1], rx.shape[1], unknown)
    if gain.dtype.kind == "c":
        tx = tx * np.exp(1j * np.angle(gain))[:, None, :, None]
    if unknown:
        tx, of_tx[-1] = np.concatenate([tx, 1j * tx[:, :1]], axis=1), tx.shape[1]
    T, R = tx.reshape(B, -1, tx.shape[-1]), rx.reshape(B, -1, rx.shape[-1])
    i, j = _rows(of_tx, L), _rows(of_rx, L)
    scale = np.concatenate([*slopes * size, size**0, *[size] * unknown], axis=1)
    J = _fisher(T, R, i, j)
    if not invert:
        return J * scale[:, :, None] * scale[:, None, :]
    if np.count_nonzero(size) < size.size:  # an absent path has no angles to confuse the others
        present = (size[:, i % L] > 0) | (np.arange(len(i)) // L == len(slopes))
        J *= present[:, :, None] & present[:, None, :]
    variances, inflation = _invert(J)
    for b in (~(inflation < 1e6)).nonzero()[0]:
        live = (own := J[b].diagonal()) > 0
        variances[b, live] = _from_jacobian(T[b, i[live]], R[b, j[live]].conj(), own[live])
    return (variances / scale**2).reshape(B, -1, L)


def _rows(blocks: Sequence[int], L: int) -> Array:
    """A `_layout` as one row number for each parameter."""
    return np.array([block * L + path for block in blocks for path in range(L)])


def _fisher(T: Array, R: Array, i: Array, j: Array) -> Array:
    """The factored Fisher matrices at unit noise, for derivatives kron(T[:, i], conj(R[:, j]))."""
    # The batch goes innermost in memory, where it makes NumPy's loops long.
    t, r = ((X.conj() @ X.mT).transpose(1, 2, 0) for X in (T, R))
    return 2 * (t.take(i, 0).take(i, 1) * r.take(j, 0).take(j, 1).swapaxes(0, 1)).real.T


@np.errstate(all="ignore")
def _invert(J: Array) -> tuple[Array, Array]:
    """Diagonals of inv(J), and the most that the other parameters inflate any one variance."""
    own = J.diagonal(0, 1, 2)
    norm = np.where(own > 0, own**-0.5, 0)
    unit = J * norm[:, :, None] * norm[:, None, :]
    np.einsum("bii->bi", unit)[:] = 1 + 1e-14  # so that a singular channel cannot stop the batch
    inflation = abs(np.linalg.inv(unit).diagonal(0, 1, 2)) if len(J) < 64 else _eliminate(unit)
    return inflation / abs(own), inflation.max(1)


def _eliminate(J: Array) -> Array:
    """Diagonals of inv(J) by Gaussian elimination across the batch, which beats a LAPACK loop."""
    A, diagonal = J.transpose(1, 2, 0).copy(), np.zeros(J.shape[:2][::-1])
    for k in range(len(A)):
        pivot = np.maximum(A[k, k], 1e-16)
        A[k, k], A[k + 1 :, k] = 1, 0  # the columns done now hold the inverse's triangular factor
        diagonal[: k + 1] += A[k, : k + 1] ** 2 / pivot
        A[k + 1 :] -= (A[k, k + 1 :] / pivot)[:, None] * A[k]
    return diagonal.T


def _from_jacobian(T: Array, R: Array, own: Array) -> Array:
    """Variances from an SVD of the derivatives, which loses half the digits that inverting does."""
    n = len(T)
    short_t, short_r = np.linalg.qr(T.T * np.sqrt(2 / own), "r"), np.linalg.qr(R.T, "r")
    root: Any = np.zeros((n, n))
    for rows in np.array_split(short_t, 1 + n**3 // 2**24):
        D = (rows[:, None] * short_r).reshape(-1, n)
        root = np.linalg.qr(np.vstack([root, D.real, D.imag]), "r")
    _, s, V = np.linalg.svd(root)
    kept = s > 1e-14 * s[0]
    if not kept.all() and (s[kept][-1] < 1e-6 or _nearly_parallel(T, R)):
        return np.full(n, np.inf)  # what looks null may be merely tiny, and still cost the others
    W = V[kept] / s[kept, None]
    inflation = (W**2).sum(0)
    error = 1e-15 * np.sqrt(((W / s[kept, None]) ** 2).sum(0) / inflation)  # first-order, relative
    hidden = (error > 3e-5) | (np.linalg.norm(V[~kept], axis=0) > 1e-8)
    return np.where(hidden, np.inf, inflation / own)


def _nearly_parallel(T: Array, R: Array) -> bool:
    """Whether two derivatives point almost, but not exactly, the same way."""
    t, r = (X / np.linalg.norm(X, axis=1, keepdims=True) for X in (T, R))
    twin = (abs((t.conj() @ t.T) * (r.conj() @ r.T)) > 1 - 1e-6).argmax(1)
    return any(abs(x - np.vecdot(x[twin], x)[:, None] * x[twin]).max() > 1e-14 for x in (t, r))


# Proposition 1: the channel is drawn from a prior.


def rician_information(rice_k_db: ArrayLike, power: ArrayLike = 1.0, *,
                       fade_cutoff: float = 1e-5) -> Array:
    """Mean of -(ln p)'' in Eq. (83) for a Rician gain of mean square `power`.

    The whole integral is infinite at every finite Rice factor, so it starts at the `fade_cutoff`
    quantile and is not renormalised. `fade_cutoff=0` gives inf.

    >>> rician_information([0, 10]).round(4)
    array([11.0716, 22.6002])
    """
    K, power, cutoff = _rice_factor(rice_k_db), _powers(power), _cutoff(fade_cutoff)
    _common_shape(rice_k_db=K.shape, power=power.shape)

    def work(K: Array) -> Array:
        b = np.sqrt(2 * K)  # x is the gain over the scatter's deviation, and b the direct ray
        low = np.sqrt(special.chndtrix(cutoff, 2, 2 * K))
        edges = np.hstack([low.clip(0, 1) ** np.linspace(1, 0, 24), (b + np.r_[-12:13:2]).clip(1)])
        x, weight = _panels(np.maximum(edges, low))
        z = np.maximum(x * b, 1e-150)
        i0 = special.i0e(z)
        ratio = special.i1e(z) / i0
        curvature = x**-2 + 1 - b**2 * (1 - ratio / z - ratio**2)
        return (weight * curvature * x * np.exp(-((x - b) ** 2) / 2) * i0).sum(-1, keepdims=True)

    if cutoff == 0:
        return (K + power + np.inf)[()]
    # From 60 dB the density is Gaussian to 1e-6 and the integral no longer changes.
    distinct, where = np.unique(K.clip(0, 1e6), return_inverse=True)
    scaled = _in_chunks(work, [distinct[:, None]], (1,), 500)[where.reshape(K.shape)]
    with np.errstate(divide="ignore", over="ignore"):
        return (2 * (K + 1) / power * scaled[..., 0])[()]


def bayesian_fim(F: ArrayLike, G: ArrayLike, *, power: ArrayLike | None = None,
                 rice_k_db: ArrayLike | None = None, noise_var: ArrayLike,
                 fade_cutoff: float = 1e-5, aod_prior: Any = None, aoa_prior: Any = None,
                 gain_prior: Any = None, phase: str = "known") -> Array:
    """J_D + J_P of Proposition 1, ordered as `fim`: uniform angles and Rician gains by default.

    Each prior is a frozen SciPy distribution, or a list with one per path. `gain_prior` replaces
    `rice_k_db`, and is rescaled to `power` if that is given. An unknown phase is uniform.
    """
    gains = _gain_moments(power, rice_k_db, gain_prior, fade_cutoff)
    return _bayesian_lines(F, G, aod_prior, aoa_prior, gains, noise_var, phase, invert=False)


def bayesian_crlb(F: ArrayLike, G: ArrayLike, *, power: ArrayLike | None = None,
                  rice_k_db: ArrayLike | None = None, noise_var: ArrayLike,
                  fade_cutoff: float = 1e-5, aod_prior: Any = None, aoa_prior: Any = None,
                  gain_prior: Any = None, phase: str = "known") -> Bound:
    """Diagonal of the inverse of `bayesian_fim`. It bounds the mean squared error only if every
    prior vanishes at its ends. The paper's uniform angles do not, and at low SNR it is no bound.

    >>> F, noise = codebook("non-uniform", 16, 16), noise_variance(15, 16, 16)
    >>> print(f"{bayesian_crlb(F, F, power=1, rice_k_db=20, noise_var=noise).total:.5f}")
    0.03730
    """
    gains = _gain_moments(power, rice_k_db, gain_prior, fade_cutoff)
    result = _bayesian_lines(F, G, aod_prior, aoa_prior, gains, noise_var, phase, invert=True)
    if result.max(initial=0) == np.inf:
        _warn_infinite(np.asarray(F), np.asarray(G), result, gains[1])
    return Bound(*(result[..., k, :] for k in range(result.shape[-2])))


def _bayesian_lines(F: Any, G: Any, aod_prior: Any, aoa_prior: Any, gains: Sequence[Array],
                    noise_var: Any, phase: str, invert: bool) -> Array:
    tx = _for_each(lambda p: _averages(_beams("F", F), "aod_prior", p), "aod_prior", aod_prior)
    rx = _for_each(lambda p: _averages(_beams("G", G), "aoa_prior", p), "aoa_prior", aoa_prior)
    L = _per_path(gains=gains[0], aod_prior=tx[2][..., 0], aoa_prior=rx[2][..., 0])[0].shape[-1]
    return _bayesian(tx, rx, gains, L, noise_var, _is_unknown(phase), invert)


def _bayesian(tx: Sequence[Array], rx: Sequence[Array], gains: Sequence[Array], L: int,
              noise_var: Any, unknown: bool, invert: bool) -> Array:
    """Eq. (6) for any array, from each end's `_averages` and the `_gain_moments`."""
    tx, rx = ([np.broadcast_to(a, (L, *a.shape[-d:])) for a, d in zip(end, (2, 2, 1), strict=True)]
              for end in (tx, rx))
    of_tx, of_rx = _layout(tx[1].shape[1], rx[1].shape[1], unknown)
    k, n_angles = len(of_tx), len(of_tx) - 1 - unknown
    # Paths are independent, so two different ones meet only through their mean vectors.
    T, R = (end[0].swapaxes(0, 1).reshape(1, -1, end[0].shape[-1]) for end in (tx, rx))
    across = _fisher(T, R, _rows(of_tx, L), _rows(of_rx, L))[0] * (not unknown)
    turn = np.array([1] * (n_angles + 1) + [1j] * unknown)
    own = tx[1][:, of_tx][..., of_tx] * rx[1][:, of_rx][..., of_rx].conj()
    own = 2 * (own * np.outer(turn.conj(), turn)).real
    paths, scaled = np.arange(k * L) % L, np.arange(k) != n_angles
    across *= paths[:, None] != paths
    order = np.add.outer(scaled * 1, scaled)  # the power of the gain in each block

    def work(mean: Array, square: Array, information: Array, noise: Array) -> Array:
        weight = np.where(scaled[:, None], mean[:, None], 1) / np.sqrt(noise[:, None])
        weight = weight.reshape(-1, k * L)
        J = across * weight[:, :, None] * weight[:, None, :]
        moments = np.stack([mean**0, mean, square], -1) / noise[..., None]
        np.einsum("biljl->blij", J.reshape(-1, k, L, k, L))[:] = own * moments[..., order]
        diagonal = np.einsum("bii->bi", J)
        diagonal[:, : n_angles * L] += np.hstack([tx[2], rx[2]]).T.ravel()
        diagonal[:, n_angles * L : (n_angles + 1) * L] += information
        if not invert:
            return J
        variances, inflation = _invert(J)
        return np.where(inflation[:, None] < 1e9, variances, np.inf).reshape(-1, k, L)

    noise = _noise(noise_var, gains[0].shape[:-1])[..., None]
    arrays = np.broadcast_arrays(*gains, noise, np.empty(L))[:4]
    return _in_chunks(work, arrays, (k, L) if invert else (k * L, k * L), (k * L) ** 2)


def _averages(W: Array, name: str, prior: Any) -> tuple[Array, Array, Array]:
    """Appendix C at one end, for s = (e^H W, its derivative by the angle): the mean of s, the mean
    of conj(s) s^T, and the prior's own information."""
    n = len(W)
    lag = np.arange(n)
    if prior is None:  # E[sin^k exp(jπ m cos)] for k = 0, 1, 2; Eqs. (84) and (85)
        j0, j2 = special.j0(np.pi * lag), special.jv(2, np.pi * lag)
        moments, information = np.array([j0, 2 / np.pi * (lag == 0), (j0 + j2) / 2]), 0.0
    else:
        x, weight, information = _quadrature(name, prior, (0, np.pi), np.pi * n)
        terms, step = weight * np.sin(x) ** [[0], [1], [2]] + 0j, np.exp(1j * np.pi * np.cos(x))
        moments = np.empty((3, n), complex)
        for m in lag:
            moments[:, m], terms = terms.sum(1), terms * step
    taper = np.array([lag**0, -1j * np.pi * lag]) / np.sqrt(n)
    # The averaged matrices are Toeplitz, so each trace needs only the codebook's autocorrelation.
    spectrum = np.zeros((2 * n, 2, 2), complex)
    for beams in np.array_split(W, 1 + W.size // _CHUNK, axis=1):
        X = fft.fft(taper.T[:, :, None] * beams[:, None], 2 * n, axis=0)
        spectrum += np.vecdot(X[:, :, None], X[:, None])
    by_lag = np.hstack([moments, np.zeros((3, 1)), moments[:, :0:-1].conj()])[[[0, 1], [1, 2]]]
    second = np.einsum("mab,abm->ab", fft.ifft(spectrum, axis=0), by_lag)
    return (taper * moments[:2]) @ W, second, np.array([information])


def _gain_moments(power: Any, rice_k_db: Any, prior: Any, fade_cutoff: float) -> Sequence[Array]:
    """Mean, mean square and prior information of each gain."""
    if (rice_k_db is None) == (prior is None) or (prior is None and power is None):
        raise ValueError(f"rice_k_db={rice_k_db}: give either power and rice_k_db, or gain_prior")
    if prior is None:
        K, power = _rice_factor(rice_k_db).clip(0, 1e30), _powers(power)
        _per_path(power=power, rice_k_db=K)
        laguerre = (1 + K) * special.i0e(K / 2) + K * special.i1e(K / 2)
        mean = np.sqrt(np.pi * power / (4 * (K + 1))) * laguerre
        information = rician_information(rice_k_db, power, fade_cutoff=fade_cutoff)
        return np.broadcast_arrays(mean, power, information)

    def moments(one: Any) -> tuple[Any, ...]:
        x, weight, info = _quadrature("gain_prior", one, (0, np.inf), 0, _cutoff(fade_cutoff))
        if 1e-14 * x.max() ** 2 > 1e-5 * (weight @ x**2):
            raise ValueError("gain_prior: the tail is too heavy for a mean square; truncate it")
        return weight @ x, weight @ x**2, info

    mean, square, information = _for_each(moments, "gain_prior", prior)
    power = square if power is None else _powers(power)
    _per_path(power=power, gain_prior=square)
    with np.errstate(all="ignore"):
        information = np.where(power > 0, information * square / power, np.inf)
    return np.broadcast_arrays(mean * np.sqrt(power / square), power, information)


@np.errstate(all="ignore")
def _quadrature(name: str, prior: Any, limits: tuple[float, float], rate: float,
                cutoff: float | None = None) -> tuple[Array, Array, float]:
    """Nodes and weights for a prior, good for exp(j rate x), and its information E[-(ln p)'']."""
    if not (hasattr(prior, "dist") and hasattr(prior, "logpdf") and np.ndim(prior.ppf(0.5)) == 0):
        raise ValueError(f"{name}={prior!r}: give a frozen continuous SciPy distribution, such as "
                         "scipy.stats.beta(4, 4), or a list with one per path")
    if not prior.cdf(limits[0]) + prior.sf(limits[1]) < 1e-6:
        raise ValueError(f"{name} covers {np.round(prior.support(), 4)}: keep it within "
                         f"{np.round(limits, 4)}, in radians or linear gain")
    (start, stop), spread = np.clip(prior.support(), *limits), prior.ppf(0.75) - prior.ppf(0.25)
    gap, tails = 1e-6 * spread, special.expit(-np.arange(33.0))
    low, high = start + gap, stop - gap if stop < np.inf else prior.isf(tails[-1])
    near = gap * 2.0 ** np.arange(20)
    even = np.linspace(low, high, 17 + int((high - low) * rate / 8))
    cut = prior.ppf(cutoff or 0)
    edges = [prior.ppf(tails), prior.isf(tails), start + near, stop - near, even, [cut]]
    x, dx = _panels(np.unique(np.concatenate(edges).clip(low, high)))
    x, dx = np.r_[low, x, high], np.r_[0, dx, 0]
    p, h = prior.pdf(x), 1e-4 * np.minimum(np.minimum(x - start, stop - x), spread)
    score = np.where(p > 1e-200, (prior.logpdf(x + h) - prior.logpdf(x - h)) / (2 * h), 0)
    weight = np.r_[prior.cdf(low), (p * dx)[1:-1], prior.sf(high)]
    if not abs(weight.sum() - 1) < 1e-4:
        raise ValueError(f"{name}: the density is too rough to integrate; give a smooth one")
    # Van Trees' proof needs this mean to be -1, as it is when the density vanishes at both ends.
    if not abs(1 + (p * dx * score) @ (x - weight @ x)) < 1e-3:
        _warn(f"{name} does not vanish at its ends, so the result need not be a lower bound; "
              "a beta prior with both shapes above 2 does")
    # By parts, E[-(ln p)''] = E[score²] - [p']. Near an end p ~ distance^a, which gives the rest.
    a, inner = gap * score[[0, -1]] * [1, -1], p * dx * score**2
    steep = (abs(a) > 1e-3) & [True, stop < np.inf]
    rest = np.where(a > 1.001, a / (a - 1) * p[[0, -1]] / gap, np.inf)
    ends = p[[0, -1]] * a / gap + np.where(steep, rest, 0)
    if ends[0] == np.inf and cutoff:  # cut off the deepest fades, as for the Rician prior
        if cut < low:
            raise ValueError(f"fade_cutoff={cutoff} is too deep for gain_prior: raise it, or use 0")
        d = 1e-4 * (cut - start)
        inner, ends[0] = inner[x > cut], (prior.pdf(cut + d) - prior.pdf(cut - d)) / (2 * d)
    if cutoff is None and ends.sum() == np.inf:
        _warn(f"{name} has infinite information, so its bound is 0; let it fall more gently")
    return x, weight / weight.sum(), max(inner.sum() + ends.sum(), 0)


def _panels(edges: Array) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights between edges that rise along the last axis."""
    half, shape = np.diff(edges)[..., None] / 2, (*edges.shape[:-1], -1)
    nodes = edges[..., :-1, None] + half * (1 + _NODES)
    return nodes.reshape(shape), (half * _WEIGHTS).reshape(shape)


def _for_each(work: Callable[[Any], Sequence[Any]], name: str, prior: Any) -> list[Array]:
    """work(prior), or its results stacked by path for a list of priors."""
    if not isinstance(prior, list | tuple):
        return [np.asarray(part) for part in work(prior)]
    _count(f"len({name})", len(prior), _MAX_PATHS)
    done = {key: work(one) for key, one in {id(one): one for one in prior}.items()}
    return [np.array(part) for part in zip(*(done[id(one)] for one in prior), strict=True)]


# Batches, checks and messages. No maths below this line.


def _in_chunks(work: Callable[..., Array], arrays: Sequence[Array], shape: tuple[int, ...],
               cost: int) -> Array:
    """Apply work to (B, L) slices of equally shaped arrays; `cost` is numbers held per channel."""
    *batch, L = arrays[0].shape
    if not batch:
        return work(*[a[None] for a in arrays])[0]
    out, step = np.empty((math.prod(batch), *shape)), max(1, _CHUNK // cost)
    for i in range(0, len(out), step):
        out[i : i + step] = work(*(a.flat[i * L : (i + step) * L].reshape(-1, L) for a in arrays))
    return out.reshape(*batch, *shape)


def _scaled(result: Array, factor: Array) -> Array:
    """Multiply each channel's (a, b) result, in place unless the factor widens the batch."""
    same = factor.ndim == 0 or factor.shape == result.shape[:-2]
    return np.multiply(result, factor[..., None, None], out=result if same else None)


def _count(name: str, value: Any, limit: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not 0 < value <= limit:
        raise ValueError(f"{name}={value!r}: give a whole number from 1 to the limit of {limit:,}")
    return int(value)


def _numbers(name: str, value: Any, kinds: str) -> Array:
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name}={value!r:.60}: give rows of equal length") from None
    if array.dtype.kind not in kinds or np.ma.is_masked(value):
        raise ValueError(f"{name}={value!r:.60}: give {'' if 'c' in kinds else 'real '}numbers")
    return array


def _real(name: str, value: Any, low: float, high: float, fix: str, scalar: bool = False) -> Array:
    array = _numbers(name, value, "iuf")
    if scalar and array.ndim:
        raise ValueError(f"{name}={value!r:.60}: give a single number")
    array = array.astype(float, copy=False)
    few = array.size < 16  # then Python compares faster than NumPy
    ends = array.ravel().tolist() if few else (array.min(), array.max())
    if not all(low <= x <= high for x in ends):
        bad = array[~((array >= low) & (array <= high))].flat[0]
        raise ValueError(f"{name} holds {bad}: {'replace the NaN' if bad != bad else fix}")
    return array


def _angles(name: str, value: Any) -> Array:
    fix = ("give radians from the array axis, in [0, pi]; use np.radians for degrees, "
           "or pi/2 - angle for angles from broadside")
    return _real(name, value, 0, np.pi, fix)


def _gains(value: Any) -> Array:
    gain = _numbers("gain", value, "iufc")
    if gain.dtype.kind != "c":
        fix = "give a finite amplitude of 0 or more: 10**(dB/20) for dB, or complex for a phase"
        return _real("gain", gain, 0, 1e150, fix)
    for part in (gain.real, gain.imag):
        _real("gain", part, -1e150, 1e150, "give finite complex amplitudes")
    return gain.astype(complex, copy=False)


def _powers(value: Any) -> Array:
    return _real("power", value, 0, 1e300, "give a finite power of 0 or more: 10**(dB/10) for dB")


@np.errstate(over="ignore")
def _rice_factor(value: Any) -> Array:
    return np.asarray(10 ** (_real("rice_k_db", value, -np.inf, np.inf, "") / 10))


def _cutoff(value: Any) -> float:
    fix = "give 0, or a probability from 1e-30 to 0.5"
    lowest = 0 if np.array_equal(value, 0) else 1e-30
    return float(_real("fade_cutoff", value, lowest, 0.5, fix, scalar=True))


def _noise(value: Any, batch: tuple[int, ...]) -> Array:
    noise = _real("noise_var", value, 1e-300, 1e300, "give a finite variance above 0, not dB")
    if noise.ndim:
        _common_shape(noise_var=noise.shape, batch=batch)
    return noise


def _beams(name: str, value: Any) -> Array:
    W = _numbers(name, value, "iufc")
    if W.ndim != 2 or not 0 < min(W.shape) <= max(W.shape) <= _MAX_SIDE:
        raise ValueError(f"{name} has shape {W.shape}: give a matrix, antennas x beams, "
                         f"within the limit of {_MAX_SIDE:,} a side")
    W = W.astype(complex, copy=False)
    if not math.isfinite(np.vdot(W, W).real):
        raise ValueError(f"{name} holds NaN or an infinite weight: give finite numbers")
    return W


def _is_unknown(phase: str | None, gain: Array | None = None) -> bool:
    if phase is None and (gain is None or gain.dtype.kind != "c"):
        return False
    if not isinstance(phase, str) or phase not in ("known", "unknown"):
        reason = "complex gains must " if phase is None else ""
        raise ValueError(f"phase={phase!r}: {reason}choose 'known' or 'unknown'")
    return phase == "unknown"


def _common_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        raise ValueError(f"shapes {shapes} do not match: give each argument the same number of "
                         "paths on its last axis, and batch axes that broadcast") from None


def _per_path(**arrays: Array) -> list[Array]:
    shapes = {name: a.shape for name, a in arrays.items()}
    distinct = set(shapes.values())
    shape = (_common_shape(**shapes) if len(distinct) > 1 else distinct.copy().pop()) or (1,)
    if (1,) in distinct and shape[-1] > 1:
        raise ValueError(f"unequal path counts {shapes}: give one value a path, or a scalar")
    _count("number of paths", shape[-1], _MAX_PATHS)
    return [a if a.shape == shape else np.broadcast_to(a, shape) for a in arrays.values()]


def _warn(message: str) -> None:
    """Warn at the caller's line, however deep the cause was found."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals["__name__"].startswith((__name__, "numpy", "crlb_lab")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BoundWarning, stacklevel=level)


def _warn_infinite(F: Array, G: Array, result: Array, gain: Array, *angles: Array) -> None:
    hit = result.max((-2, -1)) == np.inf
    first = np.unravel_index(hit.argmax(), hit.shape)
    gain, *rows = (np.broadcast_to(a, result[..., 0, :].shape)[first] for a in (gain, *angles))
    vectors = np.exp(1j * np.pi * np.cos(rows)).reshape(-1, len(gain))
    close = (abs(vectors[:, :, None] - vectors[:, None]) < 0.03).all(0).sum() > len(gain)
    causes = {
        "an array has one antenna": min(len(F), len(G)) == 1,
        "a codebook has one beam": min(F.shape[1], G.shape[1]) == 1,
        "a path has zero gain": not gain.all(),
        "a path is at endfire": np.isin(rows, (0, np.pi)).any(),
        "paths are coincident or nearly so": bool(rows) and close,
    }
    found = "; ".join(cause for cause, holds in causes.items() if holds)
    found = found or "the beams miss a path, or are too few to separate the parameters"
    _warn(f"some bounds are inf in {hit.sum()} of {hit.size} channels: {found}")


def _table(variances: dict[str, Array | None], most: int = 24) -> str:
    """RMSE by path: gains as they are, every other column in degrees."""
    held = {name: np.asarray(v) for name, v in variances.items() if v is not None}
    shape = held["gain"].shape
    header = ["channel"] * (len(shape) > 1) + ["path"]
    rows = [header + [name if name == "gain" else f"{name} (deg)" for name in held]]
    for flat in range(min(held["gain"].size, max(most, shape[-1]))):
        index = np.unravel_index(flat, shape)
        rmse = [np.sqrt(v[index]) * (1 if n == "gain" else 180 / np.pi) for n, v in held.items()]
        where = [",".join(map(str, index[:-1]))] * (len(shape) > 1) + [str(index[-1] + 1)]
        rows.append(where + [f"{value:.4g}" for value in rmse])
    more = [f"... of shape {shape}"] * (len(rows) <= held["gain"].size)
    return "\n".join(["Lower bound on RMSE", _aligned(rows), *more])


def _aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)
