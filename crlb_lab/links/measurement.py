"""`Link`: two terminals, a pilot schedule and perhaps a band."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import crlb_core as core
from crlb_lab.arrays import bounds, lookalikes, sampling
from crlb_lab.arrays import paths as path_parameters
from crlb_lab.arrays.antennas import Antennas
from crlb_lab.arrays.band import Band, checked_band, checked_carrier, squint_note
from crlb_lab.arrays.bounds import Fisher, LinkBound
from crlb_lab.arrays.conventions import Convention, convention_of
from crlb_lab.arrays.factors import Factor, parameter_names
from crlb_lab.arrays.paths import Paths
from crlb_lab.arrays.regions import Limits, checked_limits
from crlb_lab.arrays.schedule import Chains, Schedule
from crlb_lab.estimators import likelihood
from crlb_lab.estimators.fitting import PathFitter
from crlb_lab.links.terminal import Terminal
from crlb_lab.real_error.outlook import Search
from crlb_lab.real_error.prediction import Prediction, predict
from crlb_lab.real_error.trial_blocks import checked_levels
from crlb_lab.trials.link_report import LinkReport
from crlb_lab.trials.link_trials import LinkTrials, checked_channels, checked_noises
from crlb_support import Array, checks, notices

INFINITE_CAUSES = (
    "a path has zero gain, lies along a line, in an array's own plane or at a pole, is seen by too "
    "few antennas, beams or subcarriers, or coincides with another (Link.merge, or merge_paths, "
    "joins such paths)"
)


@dataclass(frozen=True, eq=False, repr=False)
class Link:
    """How a channel is measured: Y = G^H H F + Z, with F and G the two terminals' beams.

    With `pilots="sweep"`, the paper's, every column of F meets every column of G, and Y is receive
    beams x transmit beams. With "paired", slot m sends column m of F and listens with column m of
    G, or with its m-th group of `rf_chains` columns, and Y is chains x slots. A `band` adds a last
    axis of subcarriers.

    Without `rf_chains`, each entry of Y has its own noise of variance `noise_var`. With it, each
    group W of that many columns of G listens at once to antennas whose noise has that variance, so
    the group's covariance is `noise_var` W^H W.

    `convention` and `phase_centre` default to those of the tool that made the paths, or else to
    the paper's; see docs/conventions.md. `phase` says whether the estimator is told the paths'
    phases. `carrier` is in hertz.

    >>> link = Link(Terminal(16, "random", 40), Terminal(8, "random", 80, seed=1),
    ...             pilots="paired", rf_chains=2)
    >>> paths = Paths.of(aod=[0.7, 1.9], aoa=[1.2, 2.4], gain=[1, 0.5j])
    >>> link.mean(paths).shape
    (2, 40)
    >>> list(link.bound(paths, noise_var=1e-3).variances)
    ['aod', 'aoa', 'gain', 'phase']
    """

    tx: Terminal
    rx: Terminal
    band: Band | None = None
    pilots: str = "sweep"
    rf_chains: int | None = None
    carrier: float | None = None
    convention: str | None = None
    phase_centre: str | None = None
    phase: str = "unknown"

    def __post_init__(self) -> None:
        for name, end in (("tx", self.tx), ("rx", self.rx)):
            if not isinstance(end, Terminal):
                raise ValueError(f"{name}={end!r:.60}: give a Terminal, such as Terminal(16, F)")
        if self.band is not None:
            checked_band(self.band)
        checked_carrier(self.carrier)
        checks.phase_is_unknown(self.phase)
        _ = self.rules, self.schedule  # making each one checks its arguments

    # What the link measures.

    def channel(self, paths: Paths) -> Array:
        """H: (..., receive antennas, transmit antennas), then subcarriers with a band."""
        link = self.following(paths)
        return sampling.mean(link.channel_factors, link.values(paths))

    def mean(self, paths: Paths) -> Array:
        """Y without noise, (..., *shape)."""
        link = self.following(paths)
        Y = sampling.mean(link.factors_with(link.receive_weights), link.values(paths))
        return Y.reshape(*paths.gain.shape[:-1], *self.shape)

    def simulate(
        self, paths: Paths, *, noise_var: ArrayLike, seed: Any = 0, n_trials: int | None = None
    ) -> Array:
        """Y with noise, as measured: it is not whitened. `n_trials` adds a leading axis of draws.

        `seed` is a whole number or a NumPy Generator.
        """
        self.check_convention(paths)
        mean = self.mean(paths)
        noise = sampling.white_noise(self.shape, paths.gain.shape[:-1], noise_var, seed, n_trials)
        if self.chains:
            by_trial = noise.reshape(-1, *self.shape)
            noise = self.schedule.mixed(self.chains.colouring, by_trial).reshape(noise.shape)
        noise += mean
        return noise

    def whiten(self, Y: ArrayLike) -> Array:
        """Y, (..., *shape), as `factors` describe it: with white noise of variance `noise_var`."""
        measured = sampling.checked_measurements(Y, self.shape, self.axis_names)
        if not self.chains:
            return measured
        by_trial = measured.reshape(-1, *self.shape)
        return self.schedule.mixed(self.chains.whitening, by_trial).reshape(measured.shape)

    def noise_for(self, paths: Paths, snr_db: ArrayLike) -> Any:
        """`noise_var` at the paper's SNR: a pair of unit-norm beams that was matched to all of the
        paths' power would see SNR / (n_t n_r), summed over the subcarriers."""
        place = f"the link on line {paths.lines[0][0]}" if paths.n_paths else "the link"
        if not paths.gain.any(-1).all():
            raise ValueError(f"{place} has no power, so it has no SNR; give the noise")
        rx, tx = self.following(paths).antennas
        pilots = self.band.energy if self.band else 1
        with np.errstate(over="ignore"):
            power = np.sum(abs(rx.scale * tx.scale * paths.gain) ** 2, axis=-1)
            noise = core.noise_variance(snr_db, tx.length, rx.length) * power * pilots
        if not np.all((noise >= 1 / checks.LARGEST_POWER) & (noise <= checks.LARGEST_POWER)):
            raise ValueError(
                f"at an SNR of {snr_db!s} dB, the noise of {place} is beyond the range of a float; "
                "check the SNR and the unit of its gains"
            )
        return noise if np.ndim(noise) else float(noise)

    # How well it can be estimated.

    def bound(self, paths: Paths, *, noise_var: ArrayLike, nmse: bool = True) -> LinkBound:
        """The Cramér-Rao bound on each path's parameters and, unless `nmse=False`, on H.

        An array of noises gives a curve. What the data cannot identify is inf, with a BoundWarning.
        """
        link = self.following(paths)
        values, noise = link.values(paths), checks.noise(noise_var, paths.gain.shape[:-1])
        of_h = link.channel_factors if nmse else ()
        found = bounds.bound_of(link.factors, link.names, values, noise, of_h)
        variances = link._as_asked(paths, found.variances)  # noqa: SLF001
        if np.isinf(list(variances.values())).any() or (nmse and np.isinf(found.nmse).any()):
            notices.warn(f"some bounds are inf: {INFINITE_CAUSES}")
        self._warn_of_squint()
        return replace(found, variances=variances)

    def fisher(self, paths: Paths, *, noise_var: ArrayLike) -> Fisher:
        """The whole Fisher matrix behind `bound`, which can bound any function of the paths."""
        link = self.following(paths)
        values, noise = link.values(paths), checks.noise(noise_var, paths.gain.shape[:-1])
        self._warn_of_squint()
        names = [name for name in link.names if paths.speaks_of(name)]
        return bounds.fisher_of(link.factors, names, values, noise)

    def predict(self, paths: Paths, *, noise_var: ArrayLike) -> Prediction:
        """Whether maximum likelihood will reach each path's bound; see docs/real-error.md."""
        link = self.following(paths)
        values, noise = link.values(paths), checks.noise(noise_var, paths.gain.shape[:-1])
        return predict(link.search, values, noise).only(paths.speaks_of)

    def merge(self, paths: Paths, within: float = lookalikes.CLOSE) -> Paths:
        """Make one path of those within `within` beamwidths at both ends; 0 merges only equals.

        With a band, they must also be within that share of 1 / bandwidth in delay. The new path
        takes the strongest one's direction and delay. Complex gains add, each as seen from there;
        without phases, powers add.
        """
        return lookalikes.merged(paths, self.overlaps(paths), within)

    def overlaps(self, paths: Paths) -> Array:
        """Inner products of the paths' responses at each array and in any band, (2 or 3, L, L)."""
        link = self.following(paths)
        return lookalikes.overlaps(link.antennas[::-1], self.band, link.values(paths))

    # Estimating it.

    def estimate(
        self,
        Y: ArrayLike,
        n_paths: int | None = None,
        noise_var: float | None = None,
        *,
        within: Limits | None = None,
        false_alarm: float = 0.01,
        oversampling: int | None = None,
    ) -> Any:
        """Joint maximum likelihood: `Paths`, strongest first; a list for a leading axis of trials.

        Without `n_paths` it keeps each path that noise of variance `noise_var` would match with a
        chance under `false_alarm`. `within` holds the search to a sector or a range of delays, as
        in {"aod": (0.5, 2.6), "delay": (0, 200e-9)}. A panel's paths are put in front of it, and a
        line's are given by their angle from its axis. The search is local; see docs/real-error.md.

        >>> link = Link(Terminal(16), Terminal(8), Band.even(400e6, 32))
        >>> paths = Paths.of(aod=1.0, aoa=2.0, delay=[20e-9, 24e-9], gain=[1, 0.5j])
        >>> found = link.estimate(link.simulate(paths, noise_var=1e-3), noise_var=1e-3)
        >>> (1e9 * found.delay).round(1)
        array([20., 24.])
        """
        white = self.whiten(Y)
        if white.ndim > len(self.shape) + 1:
            raise ValueError(f"Y has shape {white.shape}: give {self.shape}, or one axis before it")
        if n_paths is None and noise_var is None:
            raise ValueError("give n_paths, or noise_var so that the number of paths can be found")
        fitter, trials = self.fitter(within, oversampling), white.reshape(-1, *self.shape)
        trials = trials.reshape(len(trials), *fitter.lengths)
        found = likelihood.estimates(fitter, trials, n_paths, noise_var, false_alarm)
        return found if white.ndim > len(self.shape) else found[0]

    def evaluate(
        self,
        estimator: Callable[..., Any],
        paths: Paths | Sequence[Paths],
        snr_db: ArrayLike | None = None,
        *,
        noise_var: ArrayLike | None = None,
        n_trials: int = 200,
        seed: int = 0,
        batched: bool = False,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> LinkReport:
        """An estimator's errors beside the bounds, at each SNR or else each `noise_var`.

        The call is `estimator(Y)`, plus whichever of `link`, `n_paths`, `noise_var`, `rng` and
        `paths` (the truth) it names. It returns `Paths`, or an estimate of `channel`. With
        `batched`, Y has a leading axis of trials, and it returns a list. `paths` may be a list,
        such as a file's links. `n_jobs` goes to joblib; -1 uses every core.
        """
        channels = checked_channels(paths)
        for each in channels:
            self.check_convention(each)
        if (snr_db is None) == (noise_var is None):
            raise ValueError("give either snr_db or noise_var")
        at_0_db = np.array([self.noise_for(each, 0) for each in channels])
        if snr_db is None:
            noises = checked_noises(noise_var, len(channels))
        else:
            noises = checks.noise(np.outer(10 ** (-checked_levels(snr_db) / 10), at_0_db))
        levels = (10 * np.log10(at_0_db / noises)).round(9)
        trials = LinkTrials(self, estimator, seed, batched)
        return trials.report(channels, levels, noises, n_trials, n_jobs, progress)

    # What it is made of.

    @cached_property
    def rules(self) -> Convention:
        return Convention.named(self.convention, self.phase_centre)

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule.named(self.pilots, self.rf_chains, self.tx.n_beams, self.rx.n_beams)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one Y."""
        return (*self.schedule.shape, self.band.length) if self.band else self.schedule.shape

    @property
    def axis_names(self) -> list[str]:
        """What Y's axes count."""
        paired = self.schedule.is_paired
        names = ["RF chains", "slots"] if paired else ["receive beams", "transmit beams"]
        return [*names, "subcarriers"] if self.band else names

    @property
    def ends(self) -> dict[str, Terminal]:
        return {"aod": self.tx, "aoa": self.rx}

    @property
    def F(self) -> Array:
        """The transmit beams, antennas x beams."""
        return self.tx.beams

    @property
    def G(self) -> Array:
        """The receive beams, antennas x beams, in this link's convention."""
        return self.rules.translated(self.receive_weights)

    @cached_property
    def receive_weights(self) -> Array:
        """G as the paper would write it. A steered codebook aims alike under either convention."""
        return self.rx.beams if self.rx.is_steered else self.rules.translated(self.rx.beams)

    @cached_property
    def chains(self) -> Chains | None:
        return None if self.rf_chains is None else Chains(self.G, self.rf_chains)

    @cached_property
    def antennas(self) -> tuple[Antennas, Antennas]:
        """The receiver's and the transmitter's, without beams."""
        rx = self.rules.antennas("aoa", self.rx.layout, None)
        return rx, self.rules.antennas("aod", self.tx.layout, None)

    @cached_property
    def factors(self) -> list[Factor]:
        """Those of the whitened Y, in the order of its axes."""
        if not self.chains:
            return self.factors_with(self.receive_weights)
        return self.factors_with(self.rules.translated(self.chains.white_beams))

    def factors_with(self, receive_weights: Array) -> list[Factor]:
        rx, tx = self.antennas
        factors = self.schedule.factors(replace(rx, W=receive_weights), replace(tx, W=self.F))
        return [*factors, self.band] if self.band else factors

    @cached_property
    def channel_factors(self) -> list[Factor]:
        """Those of H."""
        return [*self.antennas, self.band.unweighted] if self.band else [*self.antennas]

    @cached_property
    def names(self) -> list[str]:
        """Each path's unknowns."""
        return parameter_names(self.channel_factors, checks.phase_is_unknown(self.phase))

    @cached_property
    def search(self) -> Search:
        return Search(self.factors)

    def fitter(self, within: Limits | None = None, oversampling: int | None = None) -> PathFitter:
        """The last one is kept, since its grids take longer to make than a search does."""
        if oversampling is not None:
            checks.count("oversampling", oversampling, 64)
        key = checked_limits(within or {}, self.names), oversampling
        if vars(self).get("_fitter", (None,))[0] != key:
            unknown_phase = checks.phase_is_unknown(self.phase)
            vars(self)["_fitter"] = key, PathFitter(self.factors, unknown_phase, *key)
        return vars(self)["_fitter"][1]

    def __getstate__(self) -> dict[str, Any]:
        """A worker makes the factors and grids again, which is quicker than sending them."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def values(self, paths: Paths) -> dict[str, Array]:
        """What the factors need of these paths, checked."""
        if not isinstance(paths, Paths):
            raise ValueError(f"paths={paths!r:.60}: give Paths.of(...), or one link of a file")
        needed = {"gain": paths.gain}
        for factor in (*self.antennas[::-1], *self.channel_factors[2:]):
            needed |= factor.needs(paths)
        return path_parameters.checked(needed) if paths.n_paths else {"gain": paths.gain}

    def following(self, paths: Paths) -> "Link":
        """This link, with a ray tracer's convention in place of any that was left unsaid."""
        if getattr(paths, "convention", None) is None:
            return self
        rules = convention_of(paths, self.convention, self.phase_centre)
        if rules == self.rules:
            return self
        return replace(self, convention=rules.name, phase_centre=rules.phase_centre)

    def check_convention(self, paths: Paths) -> None:
        """An estimator sees only Y, so it cannot follow the paths' convention as `bound` does."""
        if (link := self.following(paths)) is not self:
            raise ValueError(
                "these paths have a convention of their own, which an estimator must be told too: "
                f"give the Link convention={link.convention!r}, phase_centre={link.phase_centre!r}"
            )

    def squint_note(self) -> str:
        """A warning if the beams would move too far across the band for this model; else empty."""
        if not self.band:
            return ""
        length = max(np.ptp(end.positions, axis=0).max() for end in (self.tx, self.rx))
        return squint_note(self.band, self.carrier or self.band.carrier, length)

    def _warn_of_squint(self) -> None:
        if note := self.squint_note():
            notices.warn(note)

    def _as_asked(self, paths: Paths, variances: dict[str, Array]) -> dict[str, Array]:
        """The bounds under the names of the angles that the reader gave and asked about."""
        asked: dict[str, Array] = {}
        for name, variance in variances.items():
            if not paths.speaks_of(name):
                continue
            if name in self.ends and not self.ends[name].is_line:  # a panel of one row or column
                asked |= self.ends[name].layout.as_two_angles(name, variance)
            else:
                asked[name] = variance
        return asked

    def __repr__(self) -> str:
        counts = zip(self.shape, self.axis_names, strict=True)
        lines = [f"Transmit: {self.tx}", f"Receive: {self.rx}"]
        lines.append(f"Y: {' x '.join(f'{count:,} {name}' for count, name in counts)}")
        lines.append(f"Convention {self.rules.name}; the paths' phases are {self.phase}")
        return "\n".join(lines)
