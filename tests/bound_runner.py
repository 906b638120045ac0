"""Run `crlb bound` as a reader would, and read back what it printed and wrote."""

import contextlib
import csv
import io
import tempfile
from pathlib import Path

import numpy as np

from crlb_lab.commands.cli import main

FAULTS = Path(__file__).parent / "data" / "faults"
SPATIAL = "aod_azimuth_deg,aod_zenith_deg,aoa_azimuth_deg,aoa_zenith_deg,gain\n"


def run(paths, *options):
    """As `run_verbatim`, with all that was printed as one line."""
    table, printed = run_verbatim(paths, *options)
    return table, " ".join(printed.split())


def run_verbatim(paths, *options):
    """The columns of --out (None if refused), and all that was printed.

    `paths` is a file, or a table's text.
    """
    with tempfile.TemporaryDirectory() as scratch:
        out, printed = Path(scratch, "out.csv"), io.StringIO()
        if isinstance(paths, str):
            text, paths = paths, Path(scratch, "paths.csv")
            paths.write_text(text, encoding="utf-8")
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
            try:
                status = main(["bound", str(paths), "--out", str(out), *map(str, options)])
            except SystemExit as refusal:  # which is how argparse refuses
                status = refusal.code
        said = printed.getvalue()
        if status:
            assert status == 2 and not out.exists()
            return None, said
        with out.open(encoding="utf-8", newline="") as file:
            header, *rows = csv.reader(file)
    return dict(zip(header, np.array(rows).T, strict=True)), said


def numbers(table, column):
    return table[column].astype(float)


def variance(table, angle):
    return np.radians(numbers(table, f"{angle}_rmse_deg")) ** 2
