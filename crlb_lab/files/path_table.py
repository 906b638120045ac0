"""From the rows of a paths table to its links. docs/file-formats.md describes the table."""

from collections.abc import Iterable

import numpy as np

from crlb_lab.arrays.paths import Paths
from crlb_lab.files import column_hints, link_choice, link_names, table_notes, wording
from crlb_lab.files.path_columns import ENDS
from crlb_lab.files.table_cells import Cells
from crlb_lab.files.table_rows import Header
from crlb_lab.files.text_table import Row
from crlb_support import Array, checks


def read_table(
    header: Header, rows: Iterable[Row], links: link_choice.Wanted, notes: Iterable[str] = ()
) -> list[Paths]:
    """The links that `links` asks for. `rows` are all of the file's, the header among them."""
    table = _Reading(Cells(header, rows))
    names, link_of_row = table.links()
    angles = table.angles()
    gain = table.gain()
    delay, delay_fault = table.delay()

    used = tuple(table.used)
    ignored = tuple(name for name in header.names if name and name not in used)
    all_notes = (
        *notes,
        *table.notes,
        *table_notes.on_rows(table.cells, used, link_of_row),
        *table_notes.on_columns(table.cells, table.discussed + table.used, link_of_row),
        *link_names.look_alike_notes(names),
    )

    by_link = np.argsort(link_of_row, kind="stable")
    starts = np.searchsorted(link_of_row[by_link], np.arange(len(names) + 1))
    found = []
    for position in link_choice.chosen(names, links):
        own = by_link[starts[position] : starts[position + 1]]
        lines = table.cells.lines[own].tolist()
        if len(lines) > checks.MAX_PATHS:
            raise ValueError(
                f"line {lines[checks.MAX_PATHS]}: a link is over the limit of {checks.MAX_PATHS} "
                "paths; keep its strongest, or tell links apart with a link column"
            )
        paths = Paths(
            link=names[position],
            lines=[(line,) for line in lines],
            angles={name: angle[own] for name, angle in angles.items()},
            gain=gain[own],
            columns=used,
            ignored=ignored,
            delay=None if delay is None else delay[own],
            notes=all_notes,
            delay_fault=delay_fault,
        )
        found.append(paths)
    return found


class _Reading:
    """Gives each quantity for all rows, and keeps track of the columns that went into them."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self.used = [cells.header.names[index] for index in cells.needed.values()]
        self.notes: list[str] = []
        self.discussed: list[str] = []  # unused columns that a note already covers

    def _needed(self, quantity: str, read_as: str | None = None) -> Array:
        column = self.cells.values[self.cells.needed[quantity]]
        return column.converted(self.cells.lines, read_as)

    def links(self) -> tuple[list[str], Array]:
        """The links' names, and each row's position among them."""
        cells = self.cells
        if "link" in cells.needed:
            return link_names.group([cells.labels[cells.needed["link"]]], len(cells.lines))
        columns = []
        for column in cells.labels.values():
            if not column_hints.LINK.fullmatch(column.name) or len(column.labels) == 1:
                continue
            if "" in column.labels:  # a blank might mean "as above", or nothing
                self.discussed.append(column.name)
                self.notes.append(
                    f"The column {column.name} seems to tell links apart, but is not used "
                    f"({column.fault})."
                )
            elif not column.holds_fractions():
                columns.append(column)
                if column.fault:
                    self.notes.append(f"Some links may have run together ({column.fault}).")
        if columns:
            names = [column.name for column in columns]
            self.used += names
            self.notes.append(
                f"Links are told apart by the {wording.named('column', names)}. To group the rows "
                "in another way, add a column called link."
            )
        return link_names.group(columns, len(cells.lines))

    def angles(self) -> dict[str, Array]:
        angles: dict[str, Array] = {}
        for quantity in self.cells.needed:
            if quantity in ENDS:
                angles |= self._in_space(quantity) or {quantity: self._needed(quantity)}
            elif quantity.startswith(ENDS):
                angles[quantity] = self._needed(quantity)
        return angles

    def _in_space(self, end: str) -> dict[str, Array]:
        """Beside an elevation such as eod_deg, aod_deg is the azimuth of departure."""
        name = self.cells.header.names[self.cells.needed[end]]
        try:
            elevation = self.cells.spare(f"{end}_zenith")
            if elevation is None:
                return {}
            zenith = elevation.converted(self.cells.lines)
        except ValueError as error:
            self.discussed += [f"e{end[1:]}_deg", f"e{end[1:]}_rad"]
            self.notes.append(
                f"The column {name} seems to be an azimuth, but is read as the angle from the "
                f"array's axis, since its elevation cannot be used ({error})."
            )
            return {}
        azimuth = self._needed(end, read_as=name.replace("_", "_azimuth_"))
        self.used.append(elevation.name)
        self.notes.append(
            f"The column {name} is read as an azimuth, since {elevation.name} gives an elevation "
            f"from the horizon. If it runs from the array's axis, remove {elevation.name}."
        )
        return {f"{end}_azimuth": azimuth, f"{end}_zenith": zenith}

    def gain(self) -> Array:
        gain = self._needed("gain")
        if "imaginary" in self.cells.needed:
            gain = gain + 1j * self._needed("imaginary")
        if "phase" not in self.cells.needed:
            return gain
        if gain.imag.any() or (gain.real < 0).any():
            raise ValueError(
                f"line {self.cells.header.line}: the gains are complex, so remove the phase column"
            )
        return gain * np.exp(1j * self._needed("phase"))

    def delay(self) -> tuple[Array | None, str]:
        """The delays, or why there are none. A narrowband bound does without them."""
        header = self.cells.header
        try:
            column = self.cells.spare("delay")
            if column is not None:
                delay = column.converted(self.cells.lines)
                self.used.append(column.name)
                return delay, ""
        except ValueError as error:
            return None, str(error)
        for name in header.names:
            if column_hints.DELAY.search(name):
                return None, (
                    f"line {header.line}: the column {name} seems to hold delays; "
                    "call it delay_s, delay_us or delay_ns"
                )
        return None, ""
