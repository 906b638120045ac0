"""One face for SciPy's distributions: frozen, circular, or the newer random variables."""

from collections.abc import Callable
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple, TypeVar

import numpy as np

from crlb_support import Array, checks

Result = TypeVar("Result")
AXIS_ANGLE, AZIMUTH, GAIN = (0, np.pi), (-2 * np.pi, 2 * np.pi), (0, np.inf)  # their ranges
_STRAY_MASS = 1e-6  # of a prior may lie outside its parameter's range, as a Gaussian's tails do
_NO_MASS = 1e-9  # a stretch with less than this is a gap between a mixture's components


class Stretch(NamedTuple):
    """A range on which a density is smooth, and the share of the prior below each of its ends."""

    start: float
    stop: float
    below_start: float
    below_stop: float


class Prior:
    """A continuous distribution on `limits`, with the method names of a frozen SciPy one."""

    def __init__(self, name: str, given: Any, limits: tuple[float, float]) -> None:
        given = _one_period(given)
        is_frozen = hasattr(given, "dist") and hasattr(given, "logpdf")
        if is_frozen:
            self.ppf, self.isf, self.sf = given.ppf, given.isf, given.sf
            if getattr(given.dist, "name", "") == "vonmises_line":
                self.ppf, self.isf = _symmetric_quantiles(given)
        elif _is_continuous_variable(given):
            self.ppf, self.isf, self.sf = given.icdf, given.iccdf, given.ccdf
        if not hasattr(self, "ppf") or np.ndim(self.ppf(0.5)):
            raise ValueError(
                f"{name}={given!r}: give a frozen continuous SciPy distribution such as "
                "scipy.stats.beta(4, 4), a random variable such as scipy.stats.Normal(mu=1, "
                "sigma=0.1), or a list with one per path. A sector is "
                "scipy.stats.uniform(start, width), in radians"
            )
        outside = given.cdf(limits[0]) + self.sf(limits[1])
        if not outside < _STRAY_MASS:
            raise ValueError(
                f"{name} covers {np.round(given.support(), 4)}: keep it within "
                f"{np.round(limits, 4)}, in radians or linear gain. A share of {outside:.2g} lies "
                f"outside, and the most allowed is {_STRAY_MASS:g}. To cut off its tails, use "
                "scipy.stats.truncate(scipy.stats.Normal(mu=1.5, sigma=0.5), 0, np.pi) or the like"
            )
        self.name, self.limits = name, limits
        self.pdf, self.logpdf, self.cdf = given.pdf, given.logpdf, given.cdf
        self.start, self.stop = np.clip(given.support(), *limits)
        self._components = getattr(given, "components", [])

    def stretches(self) -> list[Stretch]:
        """The support, cut wherever a mixture's component ends: as two sectors do, say."""
        ends = np.unique([part.support() for part in self._components])
        joints = [end for end in ends if self.start < end < self.stop]
        places = pairwise([self.start, *joints, self.stop])
        shares = pairwise([0, *map(self.cdf, joints), 1])
        every = [Stretch(*place, *share) for place, share in zip(places, shares, strict=True)]
        return [one for one in every if one.below_stop - one.below_start > _NO_MASS]

    def landmarks(self, tails: Array) -> Array:
        """The quantiles that leave these tails, at both sides, and each mixture component's."""
        marks = [self.ppf(tails), self.isf(tails)]
        for part in self._components:
            marks += [part.icdf(tails), part.iccdf(tails)]
        return np.concatenate(marks)

    def quantile(self, share: Any) -> Array:
        """`ppf`, kept within the limits. Uniform shares give random draws."""
        return np.clip(self.ppf(share), *self.limits)


def _is_continuous_variable(given: Any) -> bool:
    if isinstance(given, type) or not hasattr(given, "iccdf"):
        return False
    # SciPy gives a discrete variable an infinite density at each of its values.
    return not np.isinf(given.pdf(given.icdf(0.5))).any()


def _one_period(given: Any) -> Any:
    """SciPy's von Mises density repeats along the whole line; keep the period about its mean."""
    if getattr(getattr(given, "dist", None), "name", "") != "vonmises":
        return given
    from scipy import stats  # the caller has loaded it already; others need not wait for it

    def on_a_line(kappa: Any, loc: Any = 0, scale: Any = 1) -> Any:
        whole_turns = 2 * np.pi * np.round(np.divide(loc, 2 * np.pi))
        if np.any(abs(whole_turns) > 2 * np.pi):
            raise ValueError(f"vonmises has loc={loc}: give radians; use np.radians for degrees")
        return stats.vonmises_line(kappa, loc - whole_turns, scale)

    return on_a_line(*given.args, **given.kwds)


def _symmetric_quantiles(given: Any) -> tuple[Any, Any]:
    """`ppf` and `isf` of a distribution that is symmetric about the middle of its support.

    SciPy's own solve for one share at a time, which takes seconds for a table.
    """
    from scipy.optimize import elementwise

    ends = given.support()

    def ppf(share: Any) -> Any:
        share = np.clip(share, *given.cdf(ends))
        return elementwise.find_root(lambda x, share: given.cdf(x) - share, ends, args=(share,)).x

    return ppf, lambda share: sum(ends) - ppf(share)


def is_list(prior: Any) -> bool:
    """Whether this holds one prior for each path. A sector's two ends do not."""
    return isinstance(prior, list | tuple) and not any(isinstance(one, Real) for one in prior)


def for_each_path(work: Callable[[Any], Result], prior: Any, n_paths: int) -> list[Result]:
    """`work` of each path's prior. One that serves several paths is worked out once."""
    each = prior if is_list(prior) else [prior] * n_paths
    distinct = {id(one): one for one in each}
    done = {key: work(one) for key, one in distinct.items()}
    return [done[id(one)] for one in each]


def path_count(power: Array, **priors: Any) -> int:
    """The number of paths on which the powers and any lists of priors agree."""
    lists = {name: np.empty(len(prior)) for name, prior in priors.items() if is_list(prior)}
    return checks.per_path(gains=power, **lists)["gains"].shape[-1]
