"""Options of `crlb bound` that cannot act beside the others, and why.

They get a note and not a refusal, because scripts that give them must keep running.
"""

import codecs
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from crlb_lab.arrays.geometry import element_rows
from crlb_lab.arrays.paths import Paths
from crlb_lab.commands.options import with_bound_defaults
from crlb_lab.links.measurement import Link
from crlb_lab.links.survey import Plan, Survey
from crlb_lab.links.terminal import Terminal

Reasons = Iterator[tuple[str, str]]  # an option's name in the Namespace, and why it cannot act

_ENDS = {"tx": "aod", "rx": "aoa"}
_SELF_DESCRIBING = (b"PK\x03\x04", codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


def about_idle_options(
    options: Namespace, plan: Plan, channels: Sequence[Paths], survey: Survey
) -> Iterator[str]:
    """A note for each option that was moved from its default to no purpose."""
    link, paths = plan.link, channels[0]
    reasons = dict(_of_the_run(options, channels, survey))
    reasons |= _of_both_ends(options, link, paths)
    for option, end in _ENDS.items():
        own = _of_one_end(link.ends[end], end, paths)
        reasons |= {f"{option}_{name}": reason for name, reason in own}
    defaults = vars(with_bound_defaults(Namespace()))
    for name, reason in reasons.items():
        if getattr(options, name) != defaults[name]:
            yield f"--{name.replace('_', '-')} has no effect here: {reason}."


def _of_the_run(options: Namespace, channels: Sequence[Paths], survey: Survey) -> Reasons:
    if options.encoding and _states_its_encoding(Path(options.paths)):
        yield "encoding", "it is for a text file with no byte-order mark"
    if len(survey.path_snr_db) == sum(paths.n_paths for paths in channels):
        yield "merge", "no two paths are close enough"
        yield "merge_within", "no two paths are that close"
    codebooks = [getattr(options, f"{option}_codebook") or options.codebook for option in _ENDS]
    if "random" not in codebooks and not options.simulate:
        yield "seed", "it is for a random codebook or --simulate"


def _states_its_encoding(path: Path) -> bool:
    """A folder of arrays, a workbook, or text that starts with a byte-order mark."""
    if not path.is_file():  # a pipe cannot be read twice
        return path.is_dir()
    with path.open("rb") as file:
        return file.read(4).startswith(_SELF_DESCRIBING)


def _of_both_ends(options: Namespace, link: Link, paths: Paths) -> Reasons:
    arrays = {
        option: link.ends[end] for option, end in _ENDS.items() if len(link.ends[end].positions) > 1
    }
    if not arrays:
        yield "convention", "each end has one antenna"
        yield "phase_centre", "each end has one antenna"
    sets_schedule = link.schedule.is_paired and link.rf_chains != 1
    if link.chains and not sets_schedule and np.allclose(link.chains.white_beams, link.G):
        yield "rf_chains", "the beams that listen at once are orthonormal, so they share no noise"
    if link.tx.n_beams == link.rx.n_beams == 1:
        yield "pilots", "each end has one beam"
    if all(getattr(options, f"{option}_spacing") is not None for option in arrays):
        yield "spacing", "each end has one antenna or a spacing of its own"

    sharing = [link.ends[end] for o, end in _ENDS.items() if not getattr(options, f"{o}_codebook")]
    if all(_has_no_beam_to_choose(terminal) for terminal in sharing):
        yield "codebook", "each end has one antenna or a codebook of its own"
    orders = options.element_order or "up", paths.element_order or "up"
    if not any(_is_renumbered(terminal, *orders) for terminal in arrays.values()):
        yield "element_order", "no codebook file has elements that it would renumber"
    is_down = (options.element_order or paths.element_order) == "down"
    if not any(_feels_its_axis(arrays[o], _ENDS[o], paths, is_down) for o in arrays):
        yield "axis", "it is for a line of antennas whose paths have azimuths and zeniths"


def _of_one_end(terminal: Terminal, end: str, paths: Paths) -> Reasons:
    layout, is_single = terminal.layout, len(terminal.positions) == 1
    if is_single:
        yield "spacing", "that end has one antenna"
    elif not terminal.sides:
        yield "spacing", "the positions set it"
    if _has_no_beam_to_choose(terminal):
        yield "codebook", "that end has one antenna"
    if not terminal.is_named and not terminal.beams.imag.any():
        yield "conjugate", "the codebook is real"
    keeps_its_axis = np.allclose(layout.axes @ layout.rotation, layout.axes)
    if not paths.has_angles(end):
        yield "orientation", "the paths have no angles at that end"
    elif layout.pattern is None and is_single:
        yield "orientation", "that end has one antenna, with no pattern"
    elif layout.pattern is None and layout.is_line and layout.is_turned and keeps_its_axis:
        yield "orientation", "it turns the line about its own axis"


def _has_no_beam_to_choose(terminal: Terminal) -> bool:
    """Every named codebook is the same to one antenna, but for a phase."""
    return terminal.is_named and len(terminal.positions) == 1


def _is_renumbered(terminal: Terminal, order: str, usual: str) -> bool:
    """Whether a codebook file's rows go to other elements in this order than in the usual one."""
    is_column = len(terminal.sides) == 1 and terminal.axis[2]
    if terminal.is_named or not (is_column or len(terminal.sides) == 2):
        return False
    across, up = (1, *terminal.sides)[-2:]
    return not np.array_equal(element_rows(across, up, order), element_rows(across, up, usual))


def _feels_its_axis(terminal: Terminal, end: str, paths: Paths, is_down: bool) -> bool:
    """An angle from the axis is the same along any axis; a pattern or a downward count is not."""
    is_counted_down = is_down and not terminal.is_named
    has_pattern = terminal.layout.pattern is not None
    is_felt = f"{end}_azimuth" in paths.angles or has_pattern or is_counted_down
    return len(terminal.sides) == 1 and is_felt
