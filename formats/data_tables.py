"""Columns of numbers, given in a model or in a CSV file as people save them."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from karush.engine.arrays import Reals
from karush.engine.errors import InputError
from karush.formats.files import read_text, with_plain_blanks
from karush.formats.json_document import Entry, Mistake, Path, field, shown
from karush.formats.plain_numbers import plain_columns

DELIMITERS = (";", ",", "\t", "|", " ")
LINES_ABOVE_HEADER = 100
MOST_LISTED_COLUMNS = 20
WITH_POINT = re.compile(r"[+-]?(\d+\.?\d*|\.\d+|[1-9]\d{0,2}(,\d{3})+\.?\d*)([eEdD][+-]?\d+)?", re.ASCII)
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([ '\u202f]\d{3})+([.,]\d*)?")
SPACED_GROUP = re.compile(r"(?<=\d)[ '\u202f](?=\d)")
SWAP_MARKS = str.maketrans(",.", ".,")
PLAIN_NUMBER = str.maketrans({",": None, "d": "e", "D": "e"})
BLANKS_AFTER_QUOTE = re.compile(r'" +(?=[,;\t|\r\n])')
FOOTER = re.compile(r"(grand |sub)?(totals?|sum|mean|average):?", re.IGNORECASE)


def reals_of(items: list[object], path: Path, what: str = "item") -> Reals:
    """A list of finite JSON numbers."""
    if set(map(type, items)) <= {int, float}:
        try:
            values = np.fromiter(items, np.float64, len(items))
        except OverflowError:
            values = np.array([item if abs(item) < 1e308 else np.inf for item in items], float)  # type: ignore[arg-type]
        if np.isfinite(values).all():
            return values
        at = int(np.isfinite(values).argmin())
    else:
        at = next(at for at, item in enumerate(items) if type(item) not in (int, float))
    raise Mistake((*path, at), f"{what} {at + 1} is {shown(items[at])}, where a finite number should be")


def folded(name: str) -> str:
    """The same for any letter case, and for accents that are stored as characters of their own."""
    return unicodedata.normalize("NFD", name).casefold()


class Table:
    """A column becomes numbers when it is first used, so the others may hold anything."""

    def __init__(self, header: list[str], rows: int, source: str) -> None:
        self.header, self.rows, self.source = header, rows, source
        self.warnings: list[str] = []
        self._columns: dict[int, Reals] = {}
        self._folded = set(map(folded, header))

    def has(self, name: str) -> bool:
        return folded(name) in self._folded

    def column(self, name: str) -> Reals:
        """Another letter case will do, where that leaves no doubt."""
        exact = [at for at, given in enumerate(self.header) if given == name]
        found = exact or [at for at, given in enumerate(self.header) if folded(given) == folded(name)]
        if len(found) > 1:
            raise InputError(
                f"{self.source}: columns {found[0] + 1} and {found[1] + 1} are both named {name!a}"
            )
        if found[0] not in self._columns:
            self._columns[found[0]] = self._numbers(found[0])
        return self._columns[found[0]]

    def listing(self) -> str:
        more = ", ..." * (len(self.header) > MOST_LISTED_COLUMNS)
        names = ", ".join(map(ascii, self.header[:MOST_LISTED_COLUMNS]))
        return f"The columns of {self.source} are {names}{more}."

    def _numbers(self, position: int) -> Reals:
        raise NotImplementedError


class GivenTable(Table):
    def __init__(self, data: Entry) -> None:
        self._lists = [field(data, name, list, ("data",)) for name in data]
        super().__init__(list(data), max(map(len, self._lists), default=0), "the data")
        if not self.rows:
            raise Mistake(("data",), "there are no rows")
        longest = max(data, key=lambda name: len(data[name] or ()))
        for name, items in zip(data, self._lists, strict=True):
            if len(items) < self.rows:
                cause = f"column {name!a} has {len(items)} rows, but {longest!a} has {self.rows}"
                raise Mistake(("data", name), f"{cause}, so its row {len(items) + 1} is missing")

    def _numbers(self, position: int) -> Reals:
        name = self.header[position]
        return reals_of(self._lists[position], ("data", name), f"in column {name!a}, row")


class Heading(NamedTuple):
    matches: int
    line: int  # how many come before it
    delimiter: str
    cells: list[str]


class CsvTable(Table):
    def __init__(self, path: str, wanted: Collection[str]) -> None:
        """`wanted` holds the names that the model may be looking for, which tell the header from a title."""
        text = with_plain_blanks(read_text(path))
        lines = text.replace("\N{MINUS SIGN}", "-").split("\n", LINES_ABOVE_HEADER)
        self._heading = heading = _heading(lines[:LINES_ABOVE_HEADER], set(map(folded, wanted)))
        if not any(heading.cells):
            raise InputError(f"{path}, line 1: expected a header that names the columns")
        super().__init__(heading.cells, 0, path)
        self._body = "\n".join(lines[heading.line + 1 :]).rstrip()
        self._cells: list[list[str]] = []
        self._lines: list[int] = []
        self._mark: tuple[str, int] | None = None  # the decimal mark, and a line that shows it
        if not self._read_plain():
            self._read_cells()
        if not self.rows:
            raise InputError(f"{path}, line {heading.line + 1}: there are no rows below the header")

    def _read_plain(self) -> bool:
        """NumPy reads a file of nothing but numbers several times faster."""
        body, delimiter, width = self._body, self._heading.delimiter, len(self.header)
        if delimiter == ";" and "." not in body:
            body = body.replace(",", ".")
        elif delimiter == ";" and GROUPED.fullmatch(_first_with_point(body)):
            return False
        if not body or (width == 1 and re.search(r"\n\s*\n", f"\n{body}")):
            return False
        if (columns := plain_columns(body.encode(), ord(delimiter), width)) is not None:
            self.rows, self._columns = columns.shape[1], dict(enumerate(columns))
            return True
        try:
            numbers = np.loadtxt(body.split("\n"), delimiter=delimiter, comments=None, quotechar='"', ndmin=2)
        except ValueError:
            return False
        if numbers.shape[1] != width or not np.isfinite(numbers).all():
            return False
        self.rows, self._columns = len(numbers), dict(enumerate(np.ascontiguousarray(numbers.T)))
        return True

    def _read_cells(self) -> None:
        above, width = self._heading.line + 1, len(self.header)
        delimiter = self._heading.delimiter
        body = self._body if delimiter == " " else BLANKS_AFTER_QUOTE.sub('"', self._body)
        reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            for cells in reader:
                line = above + reader.line_num
                if not "".join(cells).strip():
                    if width == 1:
                        self.warnings.append(f"{self.source}, line {line}: this empty line is no row of data")
                    continue
                if len(cells) > width and "".join(cells[width:]).strip():
                    hint = "; decimal commas need quotes or semicolons" * (delimiter == ",")
                    cause = f"row {len(self._cells) + 1} has {len(cells)} cells, but the header has {width}"
                    raise InputError(f"{self.source}, line {line}: {cause}{hint}")
                if len(cells) < width and delimiter == " ":
                    raise InputError(f"{self.source}, line {line}: a cell of this row is missing")
                self._cells.append(cells)
                self._lines.append(line)
        except csv.Error as error:
            cause = f"not valid CSV ({error}); a quote may be left open"
            raise InputError(f"{self.source}, line {above + reader.line_num}: {cause}") from None
        self.rows = len(self._cells)
        if self.rows and FOOTER.fullmatch(label := self._cells[-1][0].strip()):
            cause = f"the last row is labelled {label!a}; delete it, or label it otherwise if it is data"
            raise InputError(f"{self.source}, line {self._lines[-1]}: {cause}")

    def _numbers(self, position: int) -> Reals:
        cells = [row[position].strip() if position < len(row) else "" for row in self._cells]
        if SPACED_GROUP.search("\n".join(cells)):
            cells = [SPACED_GROUP.sub("", cell) if SPACED.fullmatch(cell) else cell for cell in cells]
        if self._decimal_mark(cells, position) == ",":
            plain = [cell.translate(SWAP_MARKS) for cell in cells]
        else:
            plain = cells
        if not all(map(WITH_POINT.fullmatch, plain)):
            row = next(row for row, cell in enumerate(plain) if not WITH_POINT.fullmatch(cell))
            cause = f"{cells[row][:40]!a} is not a number" if cells[row] else "the cell is blank"
            if self._mark and WITH_POINT.fullmatch(plain[row].translate(SWAP_MARKS)):
                cause = f"{cells[row]!a} lacks the decimal mark {self._mark[0]!a} of line {self._mark[1]}"
            raise self._error(row, position, cause)
        values = np.array("\n".join(plain).translate(PLAIN_NUMBER).split("\n"), np.float64)
        if not np.isfinite(values).all():
            raise self._error(int(np.isfinite(values).argmin()), position, "the number is too large")
        return values

    def _decimal_mark(self, cells: Sequence[str], position: int) -> str:
        """1,234 and 1.234 can be read in two ways, so another number of the file must settle it."""
        doubtful = next((row for row, cell in enumerate(cells) if "," in cell or "." in cell), None)
        if doubtful is None:
            return "."
        self._mark = self._mark or self._find_mark()
        if self._mark:
            return self._mark[0]
        cell, is_semicolon = cells[doubtful], self._heading.delimiter == ";" and len(self.header) > 1
        if "," in cell and GROUPED.fullmatch(cell):
            cause = f"the comma in {cell!a} may mark decimals or thousands; save the numbers with points"
            raise self._error(doubtful, position, cause)
        if "." in cell and is_semicolon:
            self.warnings.append(
                str(self._error(doubtful, position, f"the point in {cell!a} is taken as decimal"))
            )
        return "," if "," in cell else "."

    def _find_mark(self) -> tuple[str, int] | None:
        """Semicolons are chosen because of decimal commas, so between them even 1,234 tells."""
        likely, is_semicolon = None, self._heading.delimiter == ";" and len(self.header) > 1
        for line, row in zip(self._lines, self._cells, strict=True):
            for cell in map(str.strip, row):
                is_point, is_comma = (
                    WITH_POINT.fullmatch(text) for text in (cell, cell.translate(SWAP_MARKS))
                )
                if bool(is_point) != bool(is_comma):
                    return "." if is_point else ",", line
                if is_semicolon and is_comma and "," in cell:
                    likely = likely or (",", line)
        return likely

    def _error(self, row: int, position: int, cause: str) -> InputError:
        place = f"line {self._lines[row]}, row {row + 1}, column {self.header[position]!a}"
        return InputError(f"{self.source}, {place}: {cause}")


def _first_with_point(body: str) -> str:
    at = body.find(".")
    return re.split(r"[;\s\"]", body[max(0, at - 9) : at])[-1] + re.split(r"[;\s\"]", body[at : at + 9])[0]


def _heading(lines: list[str], wanted: set[str]) -> Heading:
    """The first line, and the delimiter, that give the most of the wanted names."""
    best, best_rank = Heading(0, 0, ",", []), (0, False)
    for number, line in enumerate(lines):
        bare = line.strip("\r ").removeprefix("#")
        for delimiter in DELIMITERS:
            try:
                cells = next(csv.reader([bare], delimiter=delimiter, skipinitialspace=True))
            except csv.Error:
                continue
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            matches = len(wanted.intersection(map(folded, cells)))
            if delimiter == " " and (matches < min(2, len(cells)) or re.search("[;,\t|]", line)):
                continue  # words of a title
            rank = (matches, len(cells) > 1 or delimiter in line)
            if cells and (rank > best_rank or not best.cells):
                best, best_rank = Heading(matches, number, delimiter, cells), rank
    return best
