"""`crlb bound`: a table of bounds, the conventions behind it, and what to do about each doubt."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from crlb_lab.arrays.band import Band, covering_subcarriers
from crlb_lab.arrays.conventions import convention_of
from crlb_lab.arrays.lookalikes import CLOSE
from crlb_lab.commands import bound_notes, bound_tables, path_notes
from crlb_lab.commands.bound_heading import heading
from crlb_lab.commands.options import with_bound_defaults
from crlb_lab.commands.printing import print_labelled, print_note
from crlb_lab.files.codebook_file import load_codebook, split_variable
from crlb_lab.files.outputs import check_writable, write_whole
from crlb_lab.files.path_file import Paths, read_paths
from crlb_lab.links.measurement import Link
from crlb_lab.links.survey import Plan, Survey
from crlb_lab.links.terminal import Terminal
from crlb_support import checks

WEAK_DB = 15  # a rough threshold that programs may import; the command predicts each path's own
_MOST_ROWS = 50  # several links with more paths than this get a summary
_PLACES_IN_SUMMARY, _PLACES_IN_TABLE = 8, 60  # that one note names
_PLOT_KINDS = (".png", ".pdf", ".svg")


def bound(options: Namespace) -> None:
    """Work everything out first, so that bad input writes no file and prints no table."""
    options = with_bound_defaults(options)
    _check_outputs(options)
    channels = read_paths(
        options.paths, encoding=options.encoding, links=options.link, sheet=options.sheet
    )
    plan = _plan(options, channels)
    survey = Survey.of(plan, channels)
    if options.simulate:
        survey = survey.simulated(plan.link, options.simulate, options.seed)
    is_long = len(channels) > 1 and len(survey.path_snr_db) > _MOST_ROWS and not options.table
    most_places = _PLACES_IN_SUMMARY if is_long else _PLACES_IN_TABLE
    notes = list(_notes(options, plan, channels, survey, most_places))

    files: dict[Path, bytes | str] = {}
    if options.out:
        files[options.out] = bound_tables.as_csv(survey)
    if options.plot:
        from crlb_lab.commands.bound_plot import picture  # only this needs Matplotlib

        files[options.plot] = picture(survey, options.plot.suffix.lower()[1:])
    for path, content in files.items():
        write_whole(path, content)

    print_labelled(heading(options, plan, channels[0]))
    print()
    print(bound_tables.as_summary(survey) if is_long else bound_tables.as_tables(survey))
    if survey.trials:
        print(f"\n{bound_tables.as_simulated(survey, with_rows=not is_long)}")
    for note in notes:
        print_note(note)
    if files:
        print(f"\nWrote {' and '.join(map(str, files))}")


def _notes(
    options: Namespace, plan: Plan, channels: Sequence[Paths], survey: Survey, most_places: int
) -> Iterator[str]:
    yield from channels[0].notes
    if options.convention is None and channels[0].convention is None:
        yield bound_notes.about_convention(plan, channels, survey, options.phase_centre)
    yield from dict.fromkeys(bound_notes.about_arrays(plan.link, channels))
    if survey.why_no_prediction:
        yield f"The bounds stand, but {survey.why_no_prediction}."
    noise_is_given = options.noise_var is not None or options.noise_db is not None
    if plan.link.band and noise_is_given and options.subcarriers is None:
        yield bound_notes.about_subcarriers(plan.link.band)
    yield from bound_notes.about_band(plan.link, channels)
    yield from path_notes.about_paths(plan.link, survey, most_places)


def _check_outputs(options: Namespace) -> None:
    matrices = options.codebook, options.tx_codebook, options.rx_codebook
    books = filter(None, (*matrices, options.tx_positions, options.rx_positions))
    inputs = [options.paths, *(split_variable(book)[0] for book in books)]
    for option, path in (("--out", options.out), ("--plot", options.plot)):
        if path and path.resolve() in [Path(name).resolve() for name in inputs]:
            raise ValueError(f"{option} {path} is one of the inputs; choose another name")
        if path:
            check_writable(path)
    if options.out and options.out.suffix.lower() in (".npz", ".mat", ".xlsx"):
        raise ValueError(
            f"--out {options.out} cannot be written as CSV; give a name such as out.csv"
        )
    if options.plot and options.plot.suffix.lower() not in _PLOT_KINDS:
        raise ValueError(
            f"--plot {options.plot}: give a name that ends in {', '.join(_PLOT_KINDS)}"
        )
    if options.out and options.plot and options.out.resolve() == options.plot.resolve():
        raise ValueError("--out and --plot name the same file; choose two names")


def _plan(options: Namespace, channels: Sequence[Paths]) -> Plan:
    tx, rx = _terminal(options, "tx", channels[0]), _terminal(options, "rx", channels[0])
    if (
        tx.is_steered
        and repr(tx) == repr(rx)
        and _own_options(options, "tx") == _own_options(options, "rx")
    ):
        rx = tx  # one large codebook can serve both ends
    rules = convention_of(channels[0], options.convention, options.phase_centre)
    link = Link(
        tx,
        rx,
        _band(options, channels),
        pilots=options.pilots,
        rf_chains=options.rf_chains,
        convention=rules.name,
        phase_centre=rules.phase_centre,
        phase=options.phase,
    )
    within = CLOSE if options.merge and options.merge_within is None else options.merge_within
    return Plan(link, partial(_noise, options), within)


def _own_options(options: Namespace, end: str) -> dict[str, Any]:
    """The options that one end has to itself."""
    given = vars(options)
    degrees, spacing = given[f"{end}_orientation"], given[f"{end}_spacing"]
    return {
        "size": given[end],
        "spacing": options.spacing if spacing is None else spacing,
        "orientation": degrees and np.radians(degrees).tolist(),
        "pattern": given[f"{end}_pattern"],
        "n_beams": given[f"{end}_beams"],
        "conjugate": given[f"{end}_conjugate"],
        "transpose": given[f"{end}_transpose"],
        "phase_bits": given[f"{end}_phase_bits"],
    }


def _terminal(options: Namespace, end: str, paths: Paths) -> Terminal:
    own = _own_options(options, end)
    try:
        if positions := getattr(options, f"{end}_positions"):
            own["size"] = _positions(positions, f"--{end}", own["size"])
        if own["orientation"] and ("aod" if end == "tx" else "aoa") in paths.angles:
            raise ValueError(
                f"--{end}-orientation cannot act on angles that are measured from the array's own "
                "axis; give azimuths and zeniths, or leave it out"
            )
        return Terminal(
            codebook=getattr(options, f"{end}_codebook") or options.codebook,
            axis=options.axis,
            order=options.element_order or paths.element_order or "up",
            seed=2 * checks.seed(options.seed) + (end == "rx"),  # the two ends' beams must differ
            **own,
        )
    except ValueError as error:
        place = "transmitter" if end == "tx" else "receiver"
        raise ValueError(f"at the {place}, {error}") from None


def _positions(file: str, size_option: str, size: str | None) -> Any:
    if size is not None:
        raise ValueError(f"give {size_option} or {size_option}-positions, not both")
    places = load_codebook(file).matrix
    if places.shape[1] != 3 or places.imag.any():
        raise ValueError(
            f"{file} holds a {len(places)} x {places.shape[1]} matrix: give one row of real x, y "
            "and z for each element, in wavelengths"
        )
    return places.real


def _band(options: Namespace, channels: Sequence[Paths]) -> Band | None:
    if options.bandwidth is None:
        if options.subcarriers or options.carrier:
            raise ValueError("--subcarriers and --carrier need --bandwidth, such as 400MHz")
        return None
    count = options.subcarriers or covering_subcarriers(channels, options.bandwidth)
    return Band.even(options.bandwidth, count, carrier=options.carrier)


def _noise(options: Namespace, link: Link, paths: Paths) -> float:
    if options.noise_db is not None:
        return float(10 ** (checks.decibels("--noise-db", options.noise_db) / 10))
    if options.noise_var is not None:
        if options.noise_var < 0:
            raise ValueError("--noise-var is a variance, not dB; for dB, use --noise-db")
        return float(options.noise_var)
    return link.noise_for(paths, options.snr_db)
