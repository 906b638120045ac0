"""The channel of each trial: one that is fixed, or a draw from the priors."""

from typing import Any

import numpy as np

from crlb_lab.estimators import rician
from crlb_lab.estimators.channel_priors import path_priors
from crlb_lab.estimators.estimation import Estimate
from crlb_support import Array, checks


class FixedChannel:
    def __init__(self, aod: Any, aoa: Any, gain: Any) -> None:
        self.paths = Estimate(**checks.paths(aod, aoa, gain))
        self.powers: Array = abs(self.paths.gain) ** 2

    def draw(self, rng: np.random.Generator, count: int, unknown_phase: bool) -> Estimate:
        return Estimate(*(np.tile(values, (count, 1)) for values in self.paths))


class RandomChannel:
    """`given` holds the prior arguments of `bayesian_crlb`."""

    def __init__(self, **given: Any) -> None:
        self.given = given
        self.priors = path_priors(**given)
        self.powers: Array = np.stack([path.power for path in self.priors], axis=-1)

    def draw(self, rng: np.random.Generator, count: int, unknown_phase: bool) -> Estimate:
        shape = count, len(self.priors)
        aods, aoas, own_gains, rice_k_db, _ = zip(*self.priors, strict=True)
        aod = _quantiles(aods, rng.uniform(size=shape))
        aoa = _quantiles(aoas, rng.uniform(size=shape))
        if all(own_gains):
            size = _quantiles(own_gains, rng.uniform(size=shape)) * np.sqrt(self.powers)
        else:
            size = rician.draw(rng, shape, np.array(rice_k_db), self.powers)
        phase = rng.uniform(0, 2 * np.pi, shape)
        return Estimate(aod, aoa, size * np.exp(1j * phase) if unknown_phase else size)


def _quantiles(each_path: tuple[Any, ...], shares: Array) -> Array:
    return np.column_stack(
        [prior.quantile(shares[:, path]) for path, prior in enumerate(each_path)]
    )


def described(**arguments: Any) -> FixedChannel | RandomChannel:
    """The channel that these arguments of `evaluate` describe."""
    given = {name: value for name, value in arguments.items() if value is not None}
    fixed = {"aod", "aoa", "gain"}
    channel: FixedChannel | RandomChannel
    if set(given) == fixed:
        channel = FixedChannel(**given)
    elif given and not fixed & set(given):
        channel = RandomChannel(**given)
    else:
        raise ValueError(
            f"got {list(given)}: give aod, aoa and gain, or power and rice_k_db, or priors"
        )
    if channel.powers.ndim > 1:
        raise ValueError(
            f"the paths have shape {channel.powers.shape}: give one channel, not a batch"
        )
    if not channel.powers.any():
        raise ValueError("every path has zero gain or power, so there is no SNR: give one above 0")
    return channel
