"""Read a codebook from .npy, .npz, .mat, .xlsx or text. docs/file-formats.md describes each."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from crlb_lab.files import (
    codebook_table,
    codebook_values,
    codebook_variable,
    formats,
    text_table,
    wording,
    workbook,
)
from crlb_support import Array, checks, notices


class StoredCodebook(NamedTuple):
    matrix: Array  # complex, the way round that the file has it
    source: str  # the file, and the part of it that was read
    notes: tuple[str, ...]  # sentences on what else the file might mean


def read_codebook(
    path: str | os.PathLike[str],
    n_antennas: int | None = None,
    *,
    variable: str | None = None,
    conjugate: bool = False,
    transpose: bool = False,
    phase_bits: int | None = None,
) -> Array:
    """A complex matrix, antennas x beams. Its weights are used as they are, not rescaled.

    `transpose` says that the file has a row for each beam, which is also assumed if only its
    columns number `n_antennas`. Transposing never conjugates. `variable` and `phase_bits` are
    those of `load_codebook`, whose notes come as warnings.
    """
    stored = load_codebook(path, variable=variable, phase_bits=phase_bits)
    W = stored.matrix
    if transpose:
        W = W.T
    if conjugate:
        W = W.conj()
    if n_antennas is not None:
        try:
            if transpose and len(W) != n_antennas:
                raise ValueError(
                    f"transposed, the codebook has {len(W)} rows, but the array has {n_antennas} "
                    "antennas; leave out transpose, or give the array's size"
                )
            W = oriented(W, n_antennas)
        except ValueError as error:
            raise ValueError(f"{os.fspath(path)}: {error}") from None
    for note in stored.notes:
        notices.warn(f"{os.fspath(path)}: {note}")
    return W


def oriented(W: Array, n_antennas: int) -> Array:
    """With a row for each antenna. A square matrix is taken as it stands."""
    if n_antennas not in W.shape:
        raise ValueError(
            f"the codebook is {len(W)} x {W.shape[1]}, but the array has {n_antennas} antennas; "
            "give the array's size, and one weight an antenna with no index row or column"
        )
    return W if len(W) == n_antennas else W.T


def load_codebook(
    path: str | os.PathLike[str], *, variable: str | None = None, phase_bits: int | None = None
) -> StoredCodebook:
    """The matrix as it is stored, with where it was found and any doubts about it.

    `variable` names a variable ("F", or "beams.F" inside a struct) or a sheet; so does a path
    such as "beams.mat:F". With `phase_bits`, the numbers are a phase shifter's states.
    """
    name = os.fspath(path)
    if variable is None:
        name, variable = split_variable(name)
    try:
        matrix, source, notes = _stored(name, variable, phase_bits)
        W = checks.beams("the codebook", matrix[:, None] if matrix.ndim == 1 else matrix)
        if phase_bits is not None:
            source += f" as {phase_bits}-bit phase states"
            return StoredCodebook(codebook_values.from_states(W, phase_bits), source, notes)
        if not W.any():
            raise ValueError("the codebook is all zeros; give beams that see something")
        return StoredCodebook(W, source, (*notes, *codebook_values.doubts(W)))
    except OSError as error:
        raise ValueError(f"{name}: it cannot be read ({error.strerror})") from None
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def split_variable(name: str) -> tuple[str, str | None]:
    """The file, and the variable or sheet after its colon.

    >>> split_variable("beams.mat:books.F"), split_variable("C:/beams.csv")
    (('beams.mat', 'books.F'), ('C:/beams.csv', None))
    """
    named = re.fullmatch(r"(.*\.(?:npz|mat|xlsx)):([^/\\]+)", name, re.IGNORECASE)
    if named and not os.path.exists(name):
        return named[1], named[2]
    return name, None


def _stored(name: str, variable: str | None, phase_bits: int | None) -> StoredCodebook:
    """The file's numbers, before they are checked."""
    path = Path(name)
    content, suffix = text_table.read_bytes(path), path.suffix.lower()
    is_workbook = workbook.is_workbook(content)
    if variable is not None and suffix not in (".npz", ".mat") and not is_workbook:
        raise ValueError(f"only .npz, .mat and .xlsx files hold variables; leave out {variable!r}")
    if suffix in codebook_variable.LISTERS:
        matrix, found, notes = codebook_variable.load(content, suffix, variable)
        return StoredCodebook(matrix, name if suffix == ".npy" else f"{name}:{found}", tuple(notes))

    if is_workbook:
        weights, sheet = _from_workbook(workbook.Workbook(content), variable)
        name += f":{sheet}"
    else:
        try:
            weights = codebook_table.from_text(text_table.decode(content))
        except ValueError as error:
            raise formats.explained(error, path, content, formats.CODEBOOK) from None
    codebook_values.refuse_digit_strings(weights.matrix, phase_bits)
    if phase_bits is None:  # a beam's states often count up
        codebook_values.refuse_an_index(weights.matrix)
    source = f"{name} ({weights.layout})" if weights.layout else name
    return StoredCodebook(weights.matrix, source, weights.notes)


def _from_workbook(
    book: workbook.Workbook, wanted: str | None
) -> tuple[codebook_table.Weights, str]:
    sheets = book.sheets(wanted)
    with_numbers = [sheet for sheet in sheets if _holds_a_number(book, sheet)]
    sheet, *others = with_numbers or sheets
    try:
        weights = codebook_table.from_rows(book.rows(sheet), workbook.DELIMITER)
    except ValueError as error:
        raise ValueError(f"sheet {sheet!r}, {error}") from None
    if others:
        note = (
            f"The codebook is taken from the sheet {sheet!r}, but there are numbers on "
            f"{wording.listed([repr(other) for other in others])} too; choose with FILE:SHEET "
            "(variable= in Python)."
        )
        weights = weights._replace(notes=(*weights.notes, note))
    return weights, sheet


def _holds_a_number(book: workbook.Workbook, sheet: str) -> bool:
    return any(text_table.is_number(cell) for _, cells in book.rows(sheet) for cell in cells)
