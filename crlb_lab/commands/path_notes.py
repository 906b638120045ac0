"""What `crlb bound` says of particular paths: why a bound is poor, and the way forward."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from crlb_lab import progress
from crlb_lab.arrays import lookalikes
from crlb_lab.arrays.lookalikes import CLOSE
from crlb_lab.arrays.paths import Paths
from crlb_lab.links.measurement import Link
from crlb_lab.links.survey import LOOSE_DEGREES, Solved, Survey, is_loose
from crlb_support import Array

_PATH_NOTES = {
    "aliased": (
        "The delays on {places} are past the period at which the subcarriers repeat, so each looks "
        "like a shorter one. Check their unit, or give less --bandwidth or more --subcarriers."
    ),
    "same": (
        "{observers} cannot tell apart the paths on {places}, so their own bounds mean nothing. "
        "Add --merge to treat each group as one path."
    ),
    "close": (
        "The paths on {places} are within {close}, which inflates their bounds and their "
        "neighbours'. Add --merge to treat each group as one path."
    ),
    "infinite": (
        "Something cannot be measured for the paths on {places}. Such a path has zero gain, lies "
        "along a line's axis or in a panel's plane, is missed by the beams, or is one of too many "
        "for them. Try --merge, another --axis, more antennas or beams, or fewer paths."
    ),
    "loose": (
        f"An angle's bound is over {LOOSE_DEGREES} degrees on {{places}}: that is little "
        "better than a guess. Such a path is near a line's axis or a panel's plane, weak, or "
        "crowded by others. In that order, try another --axis, a higher SNR or --merge-within 0.5."
    ),
    "unreached": (
        "Do not expect an estimator to reach the bound on {places}. Even alone, each of these "
        "paths is below the SNR from which its bound holds: it may be taken for a sidelobe, for "
        "noise, or for the other end of a line's axis."
    ),
}


def about_paths(link: Link, survey: Survey, most: int) -> Iterator[str]:
    """One note for each kind of trouble, which names up to `most` places."""
    places: dict[str, list[str]] = defaultdict(list)
    reaches = survey.prediction.reaches_bound | bool(survey.why_no_prediction)
    for solved, start in zip(progress.bar(survey.links, "checking"), survey.starts, strict=True):
        own_paths = slice(start, start + len(solved.paths.gain))
        for kind, indices in _troubles(link, solved, reaches[own_paths]):
            places[kind].append(_place(solved.paths, indices))
    noun = "line" if survey.links[0].paths.convention is None else "link"
    observers, close = "These arrays", f"{CLOSE} beamwidth at both ends"
    if link.band:
        observers += " and subcarriers"
        close += f" and {CLOSE} / bandwidth in delay"
    for kind, note in _PATH_NOTES.items():
        if found := places[kind]:
            more = f" and {len(found) - most:,} more" if len(found) > most else ""
            is_plural = len(found) > 1 or (noun == "line" and "+" in found[0])
            named = f"{noun}{'s' if is_plural else ''} {', '.join(found[:most])}{more}"
            yield note.format(places=named, close=close, observers=observers)


def _place(paths: Paths, indices: Iterable[int]) -> str:
    """A table's line numbers. A ray tracer's paths have none, and are numbered within a link."""
    lines = "+".join(map(str, sorted(line for i in indices for line in paths.lines[i])))
    return lines if paths.convention is None else f"{paths.link} (no. {lines})"


def _troubles(link: Link, solved: Solved, reaches: Array) -> Iterator[tuple[str, list[int]]]:
    """Each kind of trouble in `_PATH_NOTES` that this link has, with the paths that have it."""
    paths, variances = solved.paths, dict(solved.bound.variances)
    if link.band and paths.delay is not None:
        is_aliased = paths.delay - min(0, paths.delay.min()) >= link.band.period
        yield from (("aliased", [int(index)]) for index in np.flatnonzero(is_aliased))
        if len(link.band.used) == 1:  # which is known to give no delay
            del variances["delay"]

    for end, terminal in link.ends.items():
        if len(terminal.positions) == 1:  # which is known to give no angle
            variances = {name: v for name, v in variances.items() if not name.startswith(end)}

    overlap = link.overlaps(paths)
    same = [group for group in lookalikes.groups(paths, overlap, 0) if len(group) > 1]
    near = [group for group in lookalikes.groups(paths, overlap, CLOSE) if len(group) > 1]
    yield from (("same", group) for group in same)
    yield from (("close", group) for group in near if group not in same)

    grouped = {index for group in same + near for index in group}
    is_infinite = np.isinf(np.stack(list(variances.values()))).max(0)
    loose = is_loose(variances)
    for index in sorted(set(range(len(paths.gain))) - grouped):
        if is_infinite[index]:
            yield "infinite", [index]
            continue
        if loose[index]:
            yield "loose", [index]
        if not reaches[index]:
            yield "unreached", [index]
