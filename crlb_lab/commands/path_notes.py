"""What `crlb bound` says of particular paths: why a bound is poor, and the way forward."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from crlb_lab import progress
from crlb_lab.arrays import lookalikes
from crlb_lab.arrays.lookalikes import CLOSE
from crlb_lab.arrays.paths import Paths
from crlb_lab.links.measurement import Link
from crlb_lab.links.survey import LOOSE_DEGREES, Plan, Solved, Survey, is_loose
from crlb_lab.real_error.prediction import BELOW_THRESHOLD, CROWDED
from crlb_support import Array

_MOST_IN_GROUP = 6  # lines that are named
_WIDEST_MERGE = 0.5  # beamwidths
_PATH_NOTES = {
    "aliased": (
        "The delays on {places} are past the period at which the subcarriers repeat, so each looks "
        "like a shorter one. Check their unit, or give less --bandwidth or more --subcarriers."
    ),
    "same": "{observers} cannot tell apart the paths on {places}, so their bounds mean nothing.",
    "close": "The paths on {places} are within {close}, which inflates their bounds.",
    "infinite": (
        "Something cannot be measured for the paths on {places}. Such a path has zero gain, lies "
        "{edge}, is missed by the beams, or is one of too many for them."
    ),
    "loose": (
        f"An angle's bound is over {LOOSE_DEGREES} degrees on {{places}}, little better than a "
        "guess. Such a path is weak, is close to others, or lies nearly {edge}."
    ),
}


def about_verdicts(survey: Survey) -> Iterator[str]:
    """What each verdict that is not "reached" means, and how to learn more."""
    verdicts = survey.prediction.verdict
    simulate = "go by its real error" if survey.trials else "simulate to know, with --simulate 100"
    if BELOW_THRESHOLD in verdicts:
        yield (
            "Below threshold means that, even alone, a path may be taken for noise, a sidelobe or "
            "an alias."
        )
    if CROWDED in verdicts:
        yield f"Crowded means that other paths may spoil it: {simulate}."


def about_paths(plan: Plan, survey: Survey, most: int, with_advice: bool) -> Iterator[str]:
    """One note for each kind of trouble, which names up to `most` places."""
    link = plan.link
    places: dict[str, list[str]] = defaultdict(list)
    for solved in progress.bar(survey.links, "checking"):
        for kind, indices in _troubles(link, solved):
            places[kind].append(_place(solved.paths, indices))
    noun = "line" if survey.links[0].paths.convention is None else "link"
    observers, close = "These arrays", f"{CLOSE} beamwidth at both ends"
    if link.band:
        observers += " and subcarriers"
        close += f" and {CLOSE} / bandwidth in delay"
    edges = (
        "along a line's axis" if end.layout.is_line else "in a panel's plane"
        for end in link.ends.values()
    )
    edge = " or ".join(dict.fromkeys(edges))
    advice = _advice(plan, survey.links[0].paths) if with_advice else {}
    for kind, note in _PATH_NOTES.items():
        if found := places[kind]:
            more = f" and {len(found) - most:,} more" if len(found) > most else ""
            is_plural = len(found) > 1 or (noun == "line" and "+" in found[0])
            named = f"{noun}{'s' if is_plural else ''} {', '.join(found[:most])}{more}"
            text = note.format(places=named, close=close, observers=observers, edge=edge)
            yield text + advice.get(kind, "")


def _advice(plan: Plan, paths: Paths) -> dict[str, str]:
    """By kind of trouble. It names only what can act here and was not given already."""
    turns = []
    for option, end in (("tx", "aod"), ("rx", "aoa")):
        terminal = plan.link.ends[end]
        if len(terminal.positions) == 1 or f"{end}_azimuth" not in paths.angles:
            continue
        if len(terminal.sides) == 1:
            turns.append("another --axis")
        elif end not in paths.turned:
            turns.append(f"another --{option}-orientation")
    turns = list(dict.fromkeys(turns))
    within = plan.merge_within
    merge = "--merge" if within is None else f"--merge-within {_WIDEST_MERGE}"
    merges = [] if within == _WIDEST_MERGE else [merge]
    as_one = f" Give {merge} to treat each group as one path." if merges else ""
    return {
        "same": as_one,
        "close": as_one,
        "infinite": f" Try {_any_of([*merges, *turns, 'more antennas or beams'])}.",
        "loose": f" Try {_any_of([*turns, 'a higher SNR', *merges])}.",
    }


def _any_of(choices: list[str]) -> str:
    *others, last = choices
    return f"{', '.join(others)} or {last}" if others else last


def within_reach(link: Link, variances: Mapping[str, Array]) -> dict[str, Array]:
    """Without the angles of one antenna and the delay of one subcarrier, which have no bound."""
    blind = [end for end, terminal in link.ends.items() if len(terminal.positions) == 1]
    if link.band and len(link.band.used) == 1:
        blind.append("delay")
    return {name: each for name, each in variances.items() if not name.startswith(tuple(blind))}


def _place(paths: Paths, indices: Iterable[int]) -> str:
    """A table's line numbers. A ray tracer's paths have none, and are numbered within a link."""
    numbers = sorted(line for i in indices for line in paths.lines[i])
    lines = "+".join(map(str, numbers[:_MOST_IN_GROUP]))
    if len(numbers) > _MOST_IN_GROUP:
        lines += f"+{len(numbers) - _MOST_IN_GROUP} others"
    return lines if paths.convention is None else f"{paths.link} (no. {lines})"


def _troubles(link: Link, solved: Solved) -> Iterator[tuple[str, list[int]]]:
    """Each kind of trouble in `_PATH_NOTES` that this link has, with the paths that have it."""
    paths, variances = solved.paths, within_reach(link, solved.bound.variances)
    if link.band and paths.delay is not None:
        is_aliased = paths.delay - min(0, paths.delay.min()) >= link.band.period
        yield from (("aliased", [int(index)]) for index in np.flatnonzero(is_aliased))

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
        elif loose[index]:
            yield "loose", [index]
