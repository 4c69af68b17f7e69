"""Find how far a scan file has come, and how to add rows without changing those that it has."""

import csv
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from verifad.errors import InputError
from verifad.scan.grid import DIGITS_COLUMN, FORMAT, Scan, Tally
from verifad.scan.integrity import Inspection
from verifad.scan.sheet import Row, Sheet
from verifad.tables import tag
from verifad.tables.text import opened


@contextmanager
def refusals(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"cannot resume {path}: {error}") from None


def missing_header(scan: Scan, path: Path) -> str | None:
    """The rest of the header, if the scan was stopped before it had written a whole one."""
    header = scan.header()
    with opened(path) as file:
        start = file.read(len(header))
        is_unfinished = header.startswith(start) and start != header and file.encoding == "utf-8"
    return header[len(start) :] if is_unfinished else None


def as_stored(scan: Scan, path: Path, chunks: Iterable[int]) -> Scan:
    """The scan with the format, the description and the chunk of the file that it is to complete.

    The default chunk follows from the size of the model's graph, which a release may change. So
    these other `chunks` are tried against the file's tag.
    """
    if not path.is_file() or missing_header(scan, path) is not None:
        return scan
    with opened(path) as file:
        sheet = Sheet(file)
        first = next(sheet.rows(), Row(0, [], True))
    if not (found := next(filter(None, map(tag.TAG.match, first.cells)), None)):
        is_version_1 = sheet.place(DIGITS_COLUMN) is None
        return replace(scan, version=1, description="") if is_version_1 else scan
    if (version := int(found["version"])) > FORMAT:
        raise InputError(f"it is of format {version}, which needs a later release of verifad")
    # A first row that was cut short may hold only a part of the description.
    description = found["description"] or ""
    if not first.is_ended and version == FORMAT and scan.description.startswith(description):
        description = scan.description
    scan = replace(scan, version=version, description=description)
    fitting = (x for x in (scan.chunk, *chunks) if found[0].startswith(scan.tag_with(x)))
    if (chunk := next(fitting, None)) is None:
        raise InputError(_other_settings(scan, found[0]))
    return replace(scan, chunk=chunk)


def _other_settings(scan: Scan, cell: str) -> str:
    """A digest cannot say which setting differs, but the description can for one."""
    recorded = tag.described(cell)
    if recorded and recorded.wrt != scan.probe.direction_text():
        return f"it was made with other settings: its rows have --wrt {tag.wrt_text(recorded.wrt)}"
    return "it was made with other settings (model, grid, wrt, order, precision or chunk)"


def _places(sheet: Sheet, names: list[str]) -> list[int]:
    places = []
    for name in names:
        if (place := sheet.place(name)) is None:
            raise InputError(f"it lacks the column {name!r}, which this scan writes")
        places.append(place)
    return places


class Continuation:
    """A file whose rows have all passed the inspection, and are counted in the tally."""

    def __init__(self, scan: Scan, sheet: Sheet, tally: Tally) -> None:
        self._scan, self._sheet = scan, sheet
        self._places = _places(sheet, scan.columns())
        self._words = {len(scan.axes), len(self._places) - 1}  # the status and the tag
        inspection, is_cut = Inspection(scan), False
        for row in sheet.rows():
            if is_cut := self._is_cut_short(row, tally.rows):
                break
            cells = self._own_cells(row)
            inspection.row(tally.rows, row.line, cells)
            tally.add(scan, cells)
        if not tally.rows and len(list(filter(None, sheet.names))) > len(self._places):
            raise InputError("it has more columns than this scan, and no row to tell its settings")
        self._mark = sheet.decimal_mark()
        inspection.finish()
        dropped = sheet.last_line if is_cut else sheet.blank_end
        self.dropped_bytes = len(dropped.encode(sheet.encoding, "surrogateescape"))
        """At its end: blank lines, or a row that was cut short."""
        is_ended = is_cut or sheet.last_line.endswith(("\n", "\r"))
        self.line_end = b"" if is_ended else sheet.newline.encode(sheet.encoding)
        """What the last line lacks."""

    def _own_cells(self, row: Row) -> list[str]:
        """In the order and the spelling in which the scan wrote them."""
        cells = self._sheet.fitted(row)
        return [
            cells[place] if index in self._words else self._sheet.with_point(row.line, cells[place])
            for index, place in enumerate(self._places)
        ]

    def _is_cut_short(self, row: Row, number: int) -> bool:
        """Whether it is the start of this scan's next row, and holds nothing of the user's."""
        scan, cells = self._scan, row.cells
        if row.is_ended or number == scan.count:
            return False
        if any(cell for place, cell in enumerate(cells) if place not in self._places):
            return False
        own = {i: cells[place] for i, place in enumerate(self._places) if place < len(cells)}
        labels = dict(enumerate(scan.labels(number)))
        if not all(labels[i].startswith(own[i].replace(",", ".")) for i in labels.keys() & own):
            return False
        if len(own) < len(self._places):
            return True
        cell, whole = own[len(own) - 1], scan.tag(number // scan.batch)
        settings = scan.tag_with(scan.chunk)
        if len(cell) < len(settings):
            return True
        # An earlier format may have another digest for the model, but not for the settings.
        start = whole[: len(cell)] if scan.version == FORMAT else settings
        return len(cell) < len(whole) and cell.startswith(start)

    def encoded(self, lines: list[str]) -> bytes:
        """New rows in the file's own form. They leave the user's columns empty."""
        rows = []
        for own in csv.reader(lines):
            cells = [""] * len(self._sheet.names)
            for index, (place, cell) in enumerate(zip(self._places, own, strict=True)):
                cells[place] = cell if index in self._words else cell.replace(".", self._mark)
            rows.append(cells)
        return self._sheet.encoded(rows)
