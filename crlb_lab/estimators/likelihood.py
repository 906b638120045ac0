"""Joint maximum likelihood for any factors, with the number of paths given or found."""

import math
from collections.abc import Callable

import numpy as np

from crlb_lab import progress
from crlb_lab.arrays.paths import Paths
from crlb_lab.estimators import fringes, subspace
from crlb_lab.estimators.fitting import Fit, Guess, PathFitter, energy
from crlb_lab.estimators.splitting import best_split
from crlb_support import Array, batches, checks, notices

# A refinement stops at these relative gains in fit.
_ROUGH = 5e-3  # while paths are still missing
MEDIUM = 1e-4  # where two fits are compared
_FINE = 1e-8
_EXACT = 1e-24  # of Y's energy: a residual this small is rounding
_PROGRESS = 0.25  # noise variances that a retry must gain to earn another
_LARGEST_NOISE_SHARE = 0.15  # with few beams, a path that explains this much is always tried
_FAINT = 2  # times the highest peak of pure noise: a path this weak may be one
_LEAST_PROMISE = 0.25  # of the dropped path's energy: a split can gain more than it promises
_MOST_DROPS = 4  # paths that are tried, weakest first, when one must go
_RIDGE = 1e-12  # keeps coincident paths' overlaps invertible
_LARGE_Y = 100  # times the threshold: a Y this long shows its own noise, whatever paths are left

Method = Callable[[PathFitter, Array, int], Guess]


def with_known_count(fitter: PathFitter, Y: Array, L: int) -> Guess:
    """Find the paths one at a time, refining all together. Try again where that may have erred."""
    fit = fitter.nothing(Y)
    for found in range(1, L + 1):
        fit = fitter.refine(Y, fitter.grow(*fit), _FINE if found == L else _ROUGH)
        fringes.hop(fitter, Y, fit, _FINE)
    trials = np.arange(len(Y))
    for attempt in range(L + 2):
        cost = energy(fit.residual[trials])
        _try_again(fitter, Y, fit, trials, is_first=attempt == 0)
        gained = cost - energy(fit.residual[trials])
        trials = trials[gained > _PROGRESS * cost / Y[0].size]
        if not len(trials):
            break
    return fit.paths


def with_count_found(fitter: PathFitter, Y: Array, noise_var: float, level: float) -> Guess:
    """For one trial: keep each path that explains over `level` times the noise variance."""
    needed = max(level * noise_var, _EXACT * energy(Y)[0])
    fit, most = fitter.nothing(Y), min(checks.MAX_PATHS, 2 * Y.size // fitter.n_unknowns)
    for _ in range(most):
        cost = energy(fit.residual)[0]
        more = fitter.refine(Y, fitter.grow(*fit), MEDIUM)
        fringes.hop(fitter, Y, more, MEDIUM)
        if cost - energy(more.residual)[0] <= needed and fit.paths.gain.size:
            more = fitter.refine(Y, best_split(fitter, fit)[0], MEDIUM)
        gained = cost - energy(more.residual)[0]
        if gained <= needed:
            break
        noise_seen = cost / Y.size
        if Y.size > _LARGE_Y * level and gained < level * noise_seen and noise_seen > 2 * noise_var:
            notices.warn(
                f"what is left of Y looks like noise of {noise_seen / noise_var:.2g} times "
                "noise_var, so the search stopped there; check noise_var"
            )
            break
        fit = more
    # A path that was found early may have stood in for others, and now be spare.
    while fit.paths.gain.shape[1] > 1:
        fewer = fitter.refine(Y, fit.paths.without(_weakest_first(fitter, fit.paths)[:, 0]), MEDIUM)
        if energy(fewer.residual)[0] - energy(fit.residual)[0] > needed:
            break
        fit = fewer
    return fitter.refine(Y, fit.paths, _FINE).paths if fit.paths.gain.size else fit.paths


def _try_again(fitter: PathFitter, Y: Array, fit: Fit, trials: Array, is_first: bool) -> None:
    """Where more than noise is left, or a path may be noise, try other starts and keep the best."""
    L = fit.paths.gain.shape[1]
    cost = energy(fit.residual[trials])
    is_inexact = cost > _EXACT * energy(Y[trials])
    # The best of n cells takes about ln(n) entries' worth of pure noise, and seldom 4 more.
    noise_share = (np.log(fitter.detector.n_cells) + 4) / Y[0].size
    extra, explained = fitter.detect(fit.residual[trials])
    holds_path = is_inexact & (explained > min(noise_share, _LARGEST_NOISE_SHARE) * cost)
    unexplained = trials[holds_path]
    _swap(fitter, Y, fit, unexplained, fit.paths.of(unexplained).beside(extra.of(holds_path)))
    if L == 1:
        return
    if is_first and len(unexplained):
        for start in subspace.starting_paths(fitter, Y[unexplained], L):
            fit.keep_better(unexplained, fitter.refine(Y[unexplained], start, _FINE))
    if len(unexplained):
        wider, _ = best_split(fitter, Fit(fit.paths.of(unexplained), fit.residual[unexplained]))
        _swap(fitter, Y, fit, unexplained, wider)
    # A faint path beside a strong one may be noise, taken because two real paths became one.
    own, faint = _own_energy(fitter, fit.paths.of(trials)), _FAINT * noise_share * cost
    is_doubtful = is_inexact & (own.min(1) < faint) & (own.max(1) > 2 * faint)
    if is_doubtful.any():
        _trade_weakest_for_a_split(fitter, Y, fit, trials[is_doubtful], own[is_doubtful])


def _trade_weakest_for_a_split(
    fitter: PathFitter, Y: Array, fit: Fit, trials: Array, own_energy: Array
) -> None:
    others = fit.paths.of(trials).without(own_energy.argmin(1))
    split, promised = best_split(fitter, Fit(others, fit.residual[trials]))
    may_win = promised > _LEAST_PROMISE * own_energy.min(1)
    if may_win.any():
        tried = trials[may_win]
        fit.keep_better(tried, fitter.refine(Y[tried], split.of(may_win), _FINE))


def _swap(fitter: PathFitter, Y: Array, fit: Fit, trials: Array, wider: Guess) -> None:
    """Refine a guess that has a path too many, then drop each weak path in turn."""
    if not len(trials):
        return
    wider = fitter.refine(Y[trials], wider, MEDIUM).paths
    for dropped in _weakest_first(fitter, wider).T[:_MOST_DROPS]:
        fit.keep_better(trials, fitter.refine(Y[trials], wider.without(dropped), _FINE))


def _own_energy(fitter: PathFitter, paths: Guess) -> Array:
    """What the fit would lose without each path, if the others could change only their gains."""
    gram = np.prod([each.conj() @ each.mT for each in fitter.vectors(paths.points)], axis=0)
    ridge = _RIDGE * gram.trace(0, 1, 2).real.clip(1e-150)[:, None, None] * np.eye(gram.shape[1])
    return abs(paths.gain) ** 2 / np.linalg.inv(gram + ridge).diagonal(0, 1, 2).real


def _weakest_first(fitter: PathFitter, paths: Guess) -> Array:
    return np.argsort(_own_energy(fitter, paths), axis=1)


def fit_trials(method: Method, fitter: PathFitter, Y: Array, n_paths: int) -> dict[str, Array]:
    """A method's paths for each of (B, *lengths), strongest first: each parameter is (B, L)."""
    L, n_entries = checks.count("n_paths", n_paths, checks.MAX_PATHS), math.prod(fitter.lengths)
    if fitter.n_unknowns * L > 2 * n_entries:
        raise ValueError(
            f"n_paths={L} has more unknowns than Y's {2 * n_entries} real numbers: "
            "ask for fewer paths, or use more beams"
        )
    gain = np.empty((len(Y), L), complex if fitter.unknown_phase else float)
    paths = Guess(np.empty((len(Y), L, len(fitter.coordinates))), gain)
    n_rows = fitter.n_unknowns * L
    cost = max(n_entries, n_rows * max(*fitter.lengths, n_rows))
    batches.keep_freed_memory()
    for chunk in progress.bar(list(batches.pieces(len(Y), cost)), "estimating"):
        measured, size = _scaled(Y[chunk])
        found = _inside(fitter, measured, method(fitter, measured, L))
        paths.put(chunk, found._replace(gain=found.gain * size[:, None]))
    return _strongest_first(fitter.values(paths))


def estimates(
    fitter: PathFitter, Y: Array, n_paths: int | None, noise_var: float | None, false_alarm: float
) -> list[Paths]:
    """Maximum likelihood for each of (B, *lengths). Without `n_paths`, their number is found."""
    fix = "give a chance from 1e-12 to 0.2"
    chance = checks.scalar("false_alarm", false_alarm, 1e-12, 0.2, fix)
    if n_paths is not None:
        values = fit_trials(with_known_count, fitter, Y, n_paths)
        return [Paths.holding({name: x[i] for name, x in values.items()}) for i in range(len(Y))]
    noise, level = checks.one_noise(noise_var), fitter.detector.threshold(chance)
    trials = progress.bar(Y, "estimating")
    return [Paths.holding(_count_and_fit(fitter, one, noise, level)) for one in trials]


def _count_and_fit(
    fitter: PathFitter, Y: Array, noise_var: float, level: float
) -> dict[str, Array]:
    """As many paths as one Y holds, strongest first: each parameter is (L,)."""
    batches.keep_freed_memory()
    measured, size = _scaled(Y[None])
    with np.errstate(over="ignore"):
        scaled_noise = (np.sqrt(noise_var) / size[0]) ** 2
    found = _inside(fitter, measured, with_count_found(fitter, measured, scaled_noise, level))
    values = _strongest_first(fitter.values(found._replace(gain=found.gain * size)))
    return {name: value[0] for name, value in values.items()}


def _scaled(Y: Array) -> tuple[Array, Array]:
    """Each trial over its largest entry, so that units cannot affect a tolerance, and that size."""
    size = abs(Y).reshape(len(Y), -1).max(1).astype(float).clip(1e-300)
    return (Y.T / size).T.astype(complex, order="C"), size


def _inside(fitter: PathFitter, Y: Array, paths: Guess) -> Guess:
    """A panel's fit may end just outside the real directions, or its sector. Bring it back."""
    points = fitter.region.nearest(paths.points)
    if np.allclose(points, paths.points, rtol=0, atol=1e-12):
        return paths
    return fitter.refine(Y, Guess(points, paths.gain), _FINE, move=False).paths


def _strongest_first(values: dict[str, Array]) -> dict[str, Array]:
    order = np.argsort(-abs(values["gain"]), axis=1, kind="stable")
    return {name: np.take_along_axis(value, order, 1) for name, value in values.items()}
