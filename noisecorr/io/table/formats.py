"""From the bytes of a CSV, TSV or xlsx file to rows of cells."""

from __future__ import annotations

import codecs
import csv
import io
import re
import unicodedata
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from noisecorr.messages import listing

Cell = str | float  # text is trimmed, and "" is blank; only a spreadsheet holds floats
Row = tuple[int, list[Cell]]  # with the number that an editor shows beside it

MAX_BYTES = 250_000_000
MAX_CELLS = 20_000_000
_MAX_BYTES_PER_CELL = 100  # of a workbook once unzipped; a usual cell takes about 40
_SNIFFED = 4096  # bytes or characters at the start, from which the kind of file is detected
_TOO_LARGE = "Read it yourself and pass the numbers to from_trials."
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls or a password-protected workbook. Save it as xlsx or CSV, with no password",
    b"\x89HDF": "an HDF5 file. If it is NWB, use load_nwb",
    b"\x1f\x8b": "compressed. Unpack it first",
}
# Western text has few accented letters in a row, and hardly ever a pair of bytes that is also UTF-8.
_NOT_WESTERN = re.compile(rb"([\x80-\xff])(?!\1)[\x80-\xff]{2}|[\xc2\xc3][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]")
_PADDING = " \t\r\n\0\ufeff\u200b"


@dataclass(frozen=True)
class Reading:
    """One way to read a file: a sheet of a workbook, or text split at one separator."""

    rows: Callable[[], Iterator[Row]]
    sheet: str | None = None
    separator: str | None = None


def tidy(text: str) -> str:
    """Trim a cell, and spell its accents one way."""
    return (text if text.isascii() else unicodedata.normalize("NFC", text).strip()).strip(_PADDING)


def readings(path: Path, sheet: str | None, encoding: str | None) -> list[Reading]:
    """The ways to read `path`. Its content decides the format, whatever its extension says."""
    if not path.is_file():
        raise FileNotFoundError(
            f"There is no file {path}. That is a folder." if path.is_dir() else f"There is no file {path}."
        )
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"It is larger than the limit of {MAX_BYTES // 10**6} MB. {_TOO_LARGE}")
    raw = path.read_bytes()
    if raw.startswith(b"PK\x03\x04"):
        return _sheets(raw, sheet)
    for start, what in _OTHER_FORMATS.items():
        if raw.startswith(start):
            raise ValueError(f"It is {what}.")
    if sheet is not None:
        raise ValueError(f"It is a text file, so it has no sheet {sheet!r}.")
    text = _decode(raw, encoding)
    if re.search(r"[\x01-\x08]", text[:_SNIFFED]):
        raise ValueError("It is neither text nor xlsx. Save it as CSV, TSV or xlsx.")
    if max(map(text.count, ",;\t")) > MAX_CELLS:  # a spreadsheet may have padded each line with empty cells
        lines = io.StringIO(text, newline=None)
        _check_cells(sum(max(map(line.rstrip(",;\t \n").count, ",;\t")) for line in lines))
    return [Reading(partial(_split, text, separator), separator=separator) for separator in ",;\t"]


def _check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise ValueError(f"It has more than the limit of {MAX_CELLS:,} cells. {_TOO_LARGE}")


def _decode(raw: bytes, encoding: str | None) -> str:
    encoding = encoding or _marked_encoding(raw)
    try:
        return raw.decode(encoding or "utf-8").lstrip("\ufeff")
    except LookupError:
        raise ValueError(f"There is no text encoding called {encoding!r}.") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise ValueError(f"It is not valid {encoding} at byte {error.start}. Check its encoding.") from None
    if odd := _NOT_WESTERN.search(raw):
        raise ValueError(
            f"Its encoding is ambiguous: it is not UTF-8, and line {len(raw[: odd.end()].splitlines())} does not look "
            "like Windows-1252. Save it as UTF-8, or name the encoding, such as encoding='cp1251'."
        )
    return raw.decode("cp1252")


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    start = raw[:_SNIFFED]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > len(start) / 4:
            return encoding
    return None


def _split(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            yield number, [tidy(cell) for cell in cells]
            number = reader.line_num + 1
    except csv.Error:  # a cell past the module's limit of size
        raise ValueError(f"Row {number} has a cell without end. Is a quotation mark left open?") from None


def _sheets(raw: bytes, wanted: str | None) -> list[Reading]:
    with _workbook(raw, formulas=False) as workbook:
        names = [sheet.title for sheet in workbook.worksheets]
        chosen = [sheet.title for sheet in workbook.worksheets if sheet.sheet_state == "visible"]
    if wanted is not None:
        chosen = [name for name in names if name.strip().lower() == str(wanted).strip().lower()]
        if not chosen:
            raise ValueError(f"It has no sheet {wanted!r}. Its sheets are {listing(map(repr, names))}.")
    return [Reading(partial(_sheet_rows, raw, name), sheet=name) for name in chosen]


@contextmanager
def _workbook(raw: bytes, formulas: bool) -> Iterator[Any]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            _check_cells(sum(part.file_size for part in archive.infolist()) // _MAX_BYTES_PER_CELL)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            workbook = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=not formulas)
        with closing(workbook):
            yield workbook
    except (zipfile.BadZipFile, zlib.error, KeyError, OSError, SyntaxError):  # XML parsers raise SyntaxErrors
        raise ValueError("It is cut off, damaged or not an xlsx workbook. Save it again as xlsx or CSV.") from None


def _sheet_rows(raw: bytes, name: str) -> Iterator[Row]:
    with _workbook(raw, formulas=True) as workbook, ExitStack() as stack:
        results, count = None, 0
        for number, cells in enumerate(_all_rows(workbook[name]), 1):
            if results is None and any(cell.data_type == "f" for cell in cells):
                results = _all_rows(stack.enter_context(_workbook(raw, formulas=False))[name], number)
            width = len(cells)
            while width and cells[width - 1].value is None:  # cells that are only formatted
                width -= 1
            _check_cells(count := count + width)
            yield number, list(map(_cell, cells[:width], cells if results is None else next(results)))


def _all_rows(sheet: Any, first: int = 1) -> Iterator[tuple]:
    sheet.reset_dimensions()  # some writers understate them, which would cut the table short
    return sheet.iter_rows(min_row=first)


def _cell(written: Any, computed: Any) -> Cell:
    value = computed.value
    if value is None:
        never_computed = written.data_type == "f" and computed.data_type != "str"
        return "a formula with no saved result" if never_computed else ""
    return float(value) if type(value) in (int, float) else tidy(str(value))
