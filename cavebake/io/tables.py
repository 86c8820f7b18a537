"""Tables of numbers, as spreadsheets and people save them."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cavebake.errors import UserError, some_of, suggest, warn
from cavebake.io.sniff import naming_other_formats
from cavebake.io.text import read_text
from cavebake.maths.geometry import Array

Row = tuple[int, list[str]]  # a line number, and its cells

# How people title the columns that several kinds of table have.
LIGHT = r"lumin|\bcd\b|cd/?m|\bnits?\b|\blu?x\b|gain|intensi|leuchtdichte|\blight|\bL_?v?\b"
INCIDENCE = r"inciden|einfall|\baoi\b|alpha|(theta|\u03b8).?in?\b"
SCATTERING = r"scatter|view|observ|outgoing|streu|ausfall|(theta|\u03b8).?([orsv]|out)\b"

_SEPARATORS = ("\t", ";", "|", ",", " ")
_COMMENT = re.compile(r"```|#(?!#+$|N/[AV]$|\S+[!?]$)")  # but not a spreadsheet's #DIV/0!
_SUMMARY = re.compile(r"(?i)(total|sum|summe|mean|average):?")
_ROW_NUMBER = re.compile(r"(?i)#|n[or]?\.?|id|index|row|sample|point|number|nummer|unnamed.*")
_NUMBER = re.compile(r"[-+]?(\d[\d.,'\u2019\s]*|[.,]\d+)([eE][-+]?\d+)?\s*[%\u00b0]?")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,'\u2019\s]\d{3})+(\.\d*)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Table:
    path: Path
    headings: list[list[str]]  # the rows above the numbers that could be a header, nearest first
    rows: list[Row]
    decimal_mark: str

    def columns(self, names: Sequence[str]) -> Array:
        """(rows, len(names)). Case and a unit in brackets are ignored. No header: by position."""
        if not self.headings:
            return self.first(len(names))
        header = self._header_with(names)
        known = [_bare(title) for title in header]
        for name in names:
            if known.count(_bare(name)) != 1:
                remedy = "Keep one." if _bare(name) in known else suggest(name, header)
                raise UserError(f"{self.path} needs exactly one column '{name}'. {remedy}")
        return self._numbers([known.index(_bare(name)) for name in names])

    def units(self, names: Sequence[str]) -> list[str | None]:
        """What stands in brackets after each name: "" if nothing does, None if it is absent."""
        stated = {_bare(title): _unit(title) for title in self._header_with(names)}
        return [stated.get(_bare(name)) for name in names]

    def by_meaning(self, *forms: Sequence[str]) -> Array:
        """For columns that have no fixed names. A form has a pattern for each column's title, and
        the first form that there are columns enough for is taken. A title that fits one pattern
        decides its column's place; the others keep their order. It skips row numbers and text."""
        titles = max(self.headings, key=lambda row: _fits(row, forms[0]), default=[])
        titles = [*titles, *[""] * max(len(cells) for _, cells in self.rows)]
        usable = [n for n in self._numeric_columns() if not _ROW_NUMBER.fullmatch(titles[n])]
        if len(usable) < len(forms[-1]):  # reading them will say which cell is wrong
            return self.first(len(forms[-1]))
        form = next(form for form in forms if len(form) <= len(usable))
        claims: list[list[int]] = [[] for _ in form]  # for each role, the columns that fit only it
        for column in usable:
            roles = [role for role, words in enumerate(form) if _fits([titles[column]], [words])]
            if len(roles) == 1:
                claims[roles[0]].append(column)
        named = [claim[0] if len(claim) == 1 else None for claim in claims]
        rest = iter(n for n in usable if n not in named)
        chosen = [next(rest) if column is None else column for column in named]
        if unread := [titles[n] or f"number {n + 1}" for n in rest]:
            warn(f"{self.path} has columns that are not read: {some_of(unread)}.")
        return self._numbers(chosen)

    @property
    def numbers_in_a_row(self) -> int:
        return len(self._numeric_columns())

    def first(self, count: int) -> Array:
        """The first columns, whatever they are called."""
        return self._numbers(range(count))

    def _header_with(self, names: Sequence[str]) -> list[str]:
        wanted = {*map(_bare, names)}
        return max(self.headings, key=lambda row: len({*map(_bare, row)} & wanted), default=[])

    def _numeric_columns(self) -> list[int]:
        """Those that hold a number in most rows."""
        counts = Counter(
            n for _, cells in self.rows for n, c in enumerate(cells) if _NUMBER.fullmatch(c)
        )
        return sorted(n for n, count in counts.items() if 2 * count > len(self.rows))

    def _numbers(self, columns: Sequence[int]) -> Array:
        return np.array([[self._number(row, column) for column in columns] for row in self.rows])

    def _number(self, row: Row, column: int) -> float:
        line, cells = row
        cell = cells[column] if column < len(cells) else ""
        text = cell.rstrip("%\u00b0 ")
        if self.decimal_mark == ",":
            text = text.translate(str.maketrans(",.", ".,"))
        if _GROUPED.fullmatch(text):
            text = re.sub(r"[,'\u2019\s]", "", text)
        if not _PLAIN.fullmatch(text) or not np.isfinite(float(text)):
            cause = f"'{cell[:40]}' is not a number" if cell else "a number is missing"
            raise UserError(
                f"{self.path}, line {line}, column {column + 1}: {cause}. "
                f"Write it like 1{self.decimal_mark}5, or delete the row."
            )
        return float(text) / (100 if cell.endswith("%") else 1)


def read_table(path: Path) -> Table:
    with naming_other_formats(path, {}, "a table in text. Save it as CSV."):
        return _parse(path, read_text(path))


def _parse(path: Path, text: str) -> Table:
    if "\0" in text:
        raise UserError(f"{path} is not text. Save the table as CSV.")
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    hint = re.match(r'"?sep=(.)"?\n', text)
    readings = [_split(text, separator) for separator in (hint.groups() if hint else _SEPARATORS)]
    rows = max(readings, key=_plausibility)
    start = _first_data_row(path, rows)
    headings = [cells for _, cells in reversed(rows[:start]) if _could_be_header(cells)]
    body = [
        row for row in rows[start:] if row[1] not in headings and not _SUMMARY.fullmatch(row[1][0])
    ]
    width = max(map(len, headings), default=max(len(cells) for _, cells in body[:2]))
    margin = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in body)
    for line, cells in body:
        if len(cells) > width:
            raise UserError(
                f"{path}, line {line} has more cells than the table has columns. "
                "If its numbers have decimal commas, separate the cells with semicolons."
            )
    body = [(line, cells[margin:]) for line, cells in body]
    return Table(path, [cells[margin:] for cells in headings], body, _decimal_mark(path, body))


def _first_data_row(path: Path, rows: list[Row]) -> int:
    for start, (_, cells) in enumerate(rows):
        if _is_data(cells) and not _SUMMARY.fullmatch(cells[0]):
            while start and _shares_a_numeric_column(rows[start - 1][1], rows[start][1]):
                start -= 1  # a first row with a bad cell is still a row
            return start
    raise UserError(f"{path} has no row with two or more numbers. Save the table as CSV.")


def _split(text: str, separator: str) -> list[Row]:
    """Without empty rows, comments, and empty cells at a row's end."""
    text = text.replace("\t", " ") if separator == " " else text
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = []
    try:
        for cells in reader:
            cells = [cell.strip().strip("\u200b\ufeff") for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not _COMMENT.match(cells[0]):
                rows.append((reader.line_num, cells))
    except csv.Error:
        return []
    return rows


def _is_data(cells: list[str]) -> bool:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) >= 2


def _shares_a_numeric_column(cells: list[str], below: list[str]) -> bool:
    return any(
        _NUMBER.fullmatch(a) and _NUMBER.fullmatch(b) for a, b in zip(cells, below, strict=False)
    )


def _could_be_header(cells: list[str]) -> bool:
    units = all(re.fullmatch(r"[\[(].*[\])]|", cell) for cell in cells)
    return len(cells) >= 2 and not units


def _plausibility(rows: list[Row]) -> int:
    """The right separator leaves rows of numbers that are whole: '0,5 1,25' split at its commas
    gives '5 1', which is none."""
    data = [cells for _, cells in rows if _is_data(cells)]
    torn = re.compile(r"\d\s+[-+]?(\d{1,2}|\d{4,})\b|\d[;|\t]|\d,$")
    return sum(not any(torn.search(cell) for cell in cells) for cells in data)


def _decimal_mark(path: Path, rows: list[Row]) -> str:
    numbers = [(line, cell) for line, cells in rows for cell in cells if _NUMBER.fullmatch(cell)]
    for _, cell in numbers:
        marks = re.findall("[.,]", cell)
        if marks and not _EITHER_WAY.fullmatch(cell):
            return str(marks[-1]) if marks.count(marks[-1]) == 1 else ".,".replace(marks[-1], "")
    for line, cell in numbers:
        if "," in cell:
            raise UserError(
                f"{path}, line {line}: the comma in '{cell}' could mark decimals or thousands. "
                "Write decimals with a point, and no thousands separators."
            )
    return "."


def _fits(titles: Sequence[str], patterns: Sequence[str]) -> int:
    return sum(any(re.search(p, title, re.IGNORECASE) for p in patterns) for title in titles)


def _unit(title: str) -> str:
    found = re.search(r"[\[(]\s*(.*?)\s*[\])]", title)
    return found[1].casefold() if found else ""


def _bare(title: str) -> str:
    return re.sub(r"\s*[\[(].*", "", title).strip().casefold()
