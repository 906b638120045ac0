"""What `crlb bound` says of the set-up: each doubt about it, and the way forward."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from crlb_lab.arrays.band import Band
from crlb_lab.arrays.bounds import LinkBound
from crlb_lab.arrays.paths import Paths
from crlb_lab.links import pointing
from crlb_lab.links.measurement import Link
from crlb_lab.links.survey import Plan, Survey, is_loose
from crlb_lab.links.terminal import Terminal
from crlb_support import Array

_MATTERS = 1.1  # a choice that changes some RMSE by this factor is worth a note
_SAMPLE = 200  # links on which another choice is tried
_FAR_MORE = 4  # times the energy
_IN_PLANE = 1e-12  # the cosine of 90 degrees, after rounding
_LEAST_SPACING = 0.05  # wavelengths; a millimetre-wave spacing in metres is less
_SHORTEST_DELAY = 1e-12  # seconds, in which a wave goes 0.3 mm


def sample_of(count: int, most: int = _SAMPLE) -> Array:
    """Indices spread evenly over a file's links."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def in_sample(size: int, count: int) -> str:
    """The words that a figure needs if it comes from only some of the links."""
    return f" in a sample of {size:,} of the {count:,} links" if size < count else ""


def about_convention(
    plan: Plan, channels: Sequence[Paths], survey: Survey, centre: str | None
) -> str:
    """A note if the result would differ under the 3GPP convention; else empty."""
    link = plan.link
    standard = replace(link, convention="3gpp", phase_centre=centre)
    sample = sample_of(len(channels))
    others = replace(plan, link=standard).solve([channels[index] for index in sample])
    pairs = [(survey.links[index], other) for index, other in zip(sample, others, strict=True)]
    largest = max(_largest_change(ours.bound, theirs.bound) for ours, theirs in pairs)
    if largest <= _MATTERS:
        return ""
    differences = ["takes the receiver's phases with the other sign"]
    if centre is None:
        differences.append("measures phases from each array's centre")
    ours, theirs = pairs[0]
    has_array_gain = any(end.scale > 1 for end in standard.antennas)
    if ours.noise == theirs.noise and has_array_gain:  # an SNR would cancel it
        differences.insert(0, "adds the array gain, which is left out here")
    mirror = ""
    if not link.rx.is_named:
        mirror = "Receive beams made for the paper's convention then need --rx-conjugate. "
    return (
        f"The convention matters: --convention 3gpp changes a bound by {largest:.3g} times"
        f"{in_sample(len(sample), len(channels))}. It is the right one for a ray tracer's paths. "
        f"It {'; it '.join(differences)}. {mirror}"
        "Give --convention paper to keep this result without the note."
    )


def _largest_change(ours: LinkBound, theirs: LinkBound) -> float:
    """The largest ratio, either way up, of two RMSEs that are worth reading."""
    # An angle that no path has a bound on, as with one antenna, must not hide the others.
    seen = [
        name for name, each in ours.variances.items() if name == "gain" or np.isfinite(each).any()
    ]
    loose = [is_loose({name: each.variances[name] for name in seen}) for each in (ours, theirs)]
    is_useful = ~np.all(loose, axis=0)
    largest = 1.0
    for name, variance in ours.variances.items():
        if name == "phase":  # which means something else at another phase centre
            continue
        low, high = np.sort([variance, theirs.variances[name]], axis=0)
        compared = is_useful & (low > 0) & (high < np.inf)
        largest = np.sqrt(high[compared] / low[compared]).max(initial=largest)
    return largest


def about_arrays(link: Link, channels: Sequence[Paths]) -> Iterator[str]:
    """Doubts about each end's shape and codebook file, and about its beams' sign."""
    sample = [channels[index] for index in sample_of(len(channels))]
    for end, option, name in (("aod", "tx", "transmit"), ("aoa", "rx", "receive")):
        terminal = link.ends[end]
        yield from terminal.notes
        yield from _about_spacing(terminal)
        if len(terminal.sides) == 2 and 1 in terminal.sides and len(terminal.positions) > 1:
            axis = "y" if terminal.sides[1] == 1 else "z"
            yield (
                f"The {name} panel is a line, which measures only the angle from its axis. "
                f"For that angle's bound, give --{option} {len(terminal.positions)} --axis {axis}."
            )
        if len(terminal.positions) == 1 and sample[0].has_angles(end):
            yield f"One {name} antenna measures no angle, so the {end} has no bound."
        if behind := _count_behind(terminal, end, channels):
            n_paths = sum(paths.n_paths for paths in channels)
            can_turn = not terminal.layout.is_turned and end not in channels[0].turned
            advice = f" To turn the panel, give --{option}-orientation." if can_turn else ""
            yield (
                f"{behind:,} of {n_paths:,} paths lie behind the {name} panel, which cannot tell "
                f"each from its mirror image in front.{advice}"
            )
        if terminal.is_named:
            continue
        advantage = pointing.conjugate_advantage(link, end, sample)
        if advantage > _FAR_MORE:
            change = "leave out" if terminal.is_conjugated else "add"
            yield (
                f"The conjugate of the {name} codebook would collect {advantage:.3g} times as much "
                f"energy from these paths{in_sample(len(sample), len(channels))}. "
                "If its beams were built with the other steering sign, "
                f"they point the mirrored way here: {change} --{option}-conjugate."
            )


def _count_behind(terminal: Terminal, end: str, channels: Sequence[Paths]) -> int:
    layout = terminal.layout
    if len(layout.axes) != 2:
        return 0
    directions = np.vstack([layout.direction(end, paths.angles) for paths in channels])
    return int(np.sum(directions @ layout.front < -_IN_PLANE))


def _about_spacing(terminal: Terminal) -> Iterator[str]:
    """Antennas that are far apart, or so close that the unit may be wrong."""
    n_antennas, lattice = len(terminal.positions), terminal.layout.lattice
    if n_antennas == 1:
        return
    if lattice and max(lattice.spacings) > 0.5:
        yield (
            f"Antennas {max(lattice.spacings):g} wavelengths apart have grating lobes: some "
            "distant directions look exactly alike. The bound ignores that, and the verdict "
            "counts it."
        )
    nearest = np.linalg.norm(terminal.positions[1:] - terminal.positions[0], axis=1).min()
    if nearest < _LEAST_SPACING:
        option = "--spacing is" if lattice else "The positions are"
        yield f"The antennas are only {nearest:g} wavelengths apart. {option} not in metres."


def about_subcarriers(band: Band) -> str:
    """For a noise that was given, with a number of subcarriers that was not."""
    count = len(band.frequencies)
    return (
        f"The noise that you gave is that of one subcarrier, and each of the {count:,} carries the "
        "paths' whole power. Four times as many would halve every bound, so give your own number "
        "with --subcarriers."
    )


def about_band(link: Link, channels: Sequence[Paths]) -> Iterator[str]:
    """Beam squint, and a band that cannot measure these delays."""
    if squint := link.squint_note():
        yield f"Beware: {squint}."
    if link.band and 0 < max(abs(paths.delays()).max() for paths in channels) < _SHORTEST_DELAY:
        yield "Every delay is under a picosecond. If they are in seconds, name the column delay_s."
    if link.band and len(link.band.used) == 1:
        yield "One subcarrier measures no delay, so this is the narrowband result."


def about_unused_delays(link: Link, channels: Sequence[Paths]) -> str:
    """A note if the file's delays could tell its paths apart; else empty."""
    if link.band or channels[0].delay is None or all(paths.n_paths == 1 for paths in channels):
        return ""
    return (
        "The file has delays, which can tell apart paths that share a direction. To use them, "
        "give your bandwidth, as in --bandwidth 400MHz."
    )
