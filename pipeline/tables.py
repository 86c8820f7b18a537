"""Tables of numbers, as spreadsheets and people save them."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cavebake.errors import UserError, suggest
from cavebake.geometry import Array

from .sniff import sniff
from .text import read_text

Row = tuple[int, list[str]]  # a line number, and its cells

_SEPARATORS = ("\t", ";", "|", ",", " ")
_NUMBER = re.compile(r"[-+]?(\d[\d.,'\u2019\s]*|[.,]\d+)([eE][-+]?\d+)?\s*[%\u00b0]?")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,'\u2019\s]\d{3})+(\.\d*)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Table:
    path: Path
    header: list[str]  # empty if the file has none
    rows: list[Row]
    decimal_mark: str

    def columns(self, names: Sequence[str]) -> Array:
        """(rows, len(names)). Case and a unit in brackets are ignored. No header: by position."""
        if not self.header:
            return self.first(len(names))
        known = [_bare(title) for title in self.header]
        for name in names:
            if known.count(_bare(name)) != 1:
                remedy = "Keep one." if _bare(name) in known else suggest(name, self.header)
                raise UserError(f"{self.path} needs exactly one column '{name}'. {remedy}")
        return self._numbers([known.index(_bare(name)) for name in names])

    def first(self, count: int) -> Array:
        """The first columns, whatever they are called."""
        return self._numbers(range(count))

    def _numbers(self, columns: Sequence[int]) -> Array:
        return np.array([[self._number(row, column) for column in columns] for row in self.rows])

    def _number(self, row: Row, column: int) -> float:
        line, cells = row
        cell = cells[column] if column < len(cells) else ""
        text = cell.rstrip("%\u00b0 \u00a0\u202f")
        text = text.translate(str.maketrans(",.", ".,")) if self.decimal_mark == "," else text
        text = re.sub(r"[,'\u2019\s]", "", text) if _GROUPED.fullmatch(text) else text
        if not _PLAIN.fullmatch(text) or not np.isfinite(float(text)):
            cause = f"'{cell[:40]}' is not a number" if cell else "a number is missing"
            raise UserError(
                f"{self.path}, line {line}, column {column + 1}: {cause}. "
                f"Write it like 1{self.decimal_mark}5, or delete the row."
            )
        return float(text) / (100 if cell.endswith("%") else 1)


def read_table(path: Path) -> Table:
    if kind := sniff(path):
        raise UserError(f"{path} is a .{kind} file, not a table in text. Save it as CSV.")
    text = read_text(path).replace("\u2212", "-")
    hint = re.match(r'"?sep=(.)"?\n', text)
    readings = [_split(text, separator) for separator in (hint.groups() if hint else _SEPARATORS)]
    rows = max(readings, key=_plausibility)
    start = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if start is None:
        raise UserError(f"{path} has no row with two or more numbers. Save the table as CSV.")
    body, width = rows[start:], len(rows[start][1])
    header = next((cells for _, cells in reversed(rows[:start]) if _is_header(cells, width)), [])
    margin = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in body)
    body = [(line, cells[margin:]) for line, cells in body if cells != header]
    header = header[margin:]
    for line, cells in body:
        if len(cells) > max(len(header), 0 if header else width - margin):
            raise UserError(
                f"{path}, line {line} has more cells than the table has columns. "
                "If its numbers have decimal commas, separate the cells with semicolons."
            )
    return Table(path, header, body, _decimal_mark(path, body))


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
            if cells and not cells[0].startswith("#"):
                rows.append((reader.line_num, cells))
    except csv.Error:
        return []
    return rows


def _is_data(cells: list[str]) -> bool:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) >= 2


def _is_header(cells: list[str], width: int) -> bool:
    units = all(re.fullmatch(r"[\[(].*[\])]|", cell) for cell in cells)
    return len(cells) >= width and not units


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


def _bare(title: str) -> str:
    return re.sub(r"\s*[\[(].*", "", title).strip().casefold()
