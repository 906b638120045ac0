"""What a `Link` is made of: its terminals, schedule and band, turned into factors."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.constants import speed_of_light

from crlb_lab.arrays import paths as path_parameters
from crlb_lab.arrays.antennas import Antennas
from crlb_lab.arrays.band import Band, checked_band, checked_carrier, squint_note
from crlb_lab.arrays.conventions import Convention, convention_of
from crlb_lab.arrays.factors import Factor, parameter_names
from crlb_lab.arrays.paths import Paths
from crlb_lab.arrays.schedule import Chains, Schedule
from crlb_lab.arrays.wavefront import CurvedAntennas
from crlb_lab.links.terminal import Terminal
from crlb_support import Array, checks, notices


@dataclass(frozen=True, eq=False, repr=False)
class LinkModel:
    """`Link` describes the fields, and adds all that a reader does with them."""

    tx: Terminal
    rx: Terminal
    band: Band | None = None
    pilots: str = "sweep"
    rf_chains: int | None = None
    carrier: float | None = None
    convention: str | None = None
    phase_centre: str | None = None
    phase: str = "unknown"
    _ranges: tuple[str, ...] = ()  # those that the paths in hand have; `following` sets it

    def __post_init__(self) -> None:
        for name, end in (("tx", self.tx), ("rx", self.rx)):
            if not isinstance(end, Terminal):
                raise ValueError(f"{name}={end!r:.60}: give a Terminal, such as Terminal(16, F)")
        if self.band is not None:
            checked_band(self.band)
        checked_carrier(self.carrier)
        checks.phase_is_unknown(self.phase)
        _ = self.rules, self.schedule  # making each one checks its arguments
        seed = self.tx.random_seed
        if seed is not None and seed == self.rx.random_seed:
            notices.warn(
                f"both ends draw their random beams from seed {seed}, so they share their phases; "
                f"for independent beams, give one Terminal seed={seed + 1}"
            )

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
        return self._antennas("aoa"), self._antennas("aod")

    def _antennas(self, end: str) -> Antennas:
        plane = self.rules.antennas(end, self.ends[end].layout, None)
        if f"{end}_range" not in self._ranges:
            return plane
        if self.carrier_hz is None:
            raise ValueError(f"{end}_range needs the wavelength: give the Link carrier=, in hertz")
        return CurvedAntennas(**vars(plane), wavelength=speed_of_light / self.carrier_hz)

    @property
    def carrier_hz(self) -> float | None:
        """The link's own, or else its band's."""
        return self.carrier or (self.band.carrier if self.band else None)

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

    def following(self, paths: Paths) -> Self:
        """This link as these paths need it: in their convention, and curved where they are near."""
        return self._in_convention_of(paths).with_ranges(getattr(paths, "ranges", ()))

    def with_ranges(self, names: Iterable[str]) -> Self:
        """This link, with spherical wavefronts at the ends whose range is among the names."""
        ranges = tuple(name for name in path_parameters.RANGES if name in names)
        return self if ranges == self._ranges else replace(self, _ranges=ranges)

    def _in_convention_of(self, paths: Paths) -> Self:
        """With a ray tracer's convention in place of any that was left unsaid."""
        if getattr(paths, "convention", None) is None:
            return self
        rules = convention_of(paths, self.convention, self.phase_centre)
        if rules == self.rules:
            return self
        return replace(self, convention=rules.name, phase_centre=rules.phase_centre)

    def check_convention(self, paths: Paths) -> None:
        """An estimator sees only Y, so it cannot follow the paths' convention as `bound` does."""
        if (link := self._in_convention_of(paths)) is not self:
            raise ValueError(
                "these paths have a convention of their own, which an estimator must be told too: "
                f"give the Link convention={link.convention!r}, phase_centre={link.phase_centre!r}"
            )

    def squint_note(self) -> str:
        """A warning if the beams would move too far across the band for this model; else empty."""
        if not self.band:
            return ""
        length = max(np.ptp(end.positions, axis=0).max() for end in (self.tx, self.rx))
        return squint_note(self.band, self.carrier_hz, length)

    def __repr__(self) -> str:
        counts = zip(self.shape, self.axis_names, strict=True)
        lines = [f"Transmit: {self.tx}", f"Receive: {self.rx}"]
        lines.append(f"Y: {' x '.join(f'{count:,} {name}' for count, name in counts)}")
        lines.append(f"Convention {self.rules.name}; the paths' phases are {self.phase}")
        return "\n".join(lines)
