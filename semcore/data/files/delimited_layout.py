"""How a text table is laid out, worked out from its first lines: separator, header, names and notation."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from semcore.data.notation import MISSING, Notation, is_ambiguous, is_number, is_text, marks_in, tidy
from semcore.data.text import normal_name
from semcore.errors import DataError, listing, warn

_SEPARATORS = ("\t", ";", "|", ",", " ")
_TOP = 100  # the header is looked for among so many rows
_SAMPLE_CELLS = 6_000  # after them, about so many cells are looked at
_TELLING_ROWS = 10  # so many are needed before it means something that a column's values all differ, or all recur


class Row(NamedTuple):
    line: int
    cells: list[str]
    span: int  # its number of lines, which is more than one if a quoted cell has a line break


@dataclass(frozen=True)
class Hints:
    """What the user said about a table. Whatever is None is worked out."""

    sep: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    names: tuple[str, ...] | None = None
    header_line: int | None = None
    skip_lines: frozenset[int] = frozenset()
    missing: frozenset[str] = frozenset()  # the words among the missing codes of all columns
    own_missing: Mapping[str, frozenset[str]] = field(default_factory=dict)  # and of single columns


class Origin(NamedTuple):
    """A file as messages name it. A sheet has rows where a text file has lines."""

    name: str
    unit: str = "line"

    def at(self, line: int) -> str:
        return f"{self.name}, {self.unit} {line}"


@dataclass(frozen=True)
class Layout:
    sep: str  # a blank stands for any run of blanks and tabs
    notation: Notation
    names: tuple[str, ...]  # one for each field of a row; empty for a field without a name
    first_line: int  # of the data
    row_names: bool  # whether the first field labels the rows


class UnclosedQuote(Exception):
    """Its argument is the line on which the row begins."""


def split_rows(lines: Iterable[str], sep: str, first_line: int = 1) -> Iterator[Row]:
    """The rows that have anything in them."""
    if sep == " ":
        lines = (line.replace("\t", " ").replace("\xa0", " ").strip() + "\n" for line in lines)
    else:
        padded = re.compile(f'" +(?={re.escape(sep)}|$)')
        lines = (padded.sub('"', line) if '" ' in line else line for line in lines)
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True, strict=True)
    done = 0
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield Row(first_line + done, cells, reader.line_num - done)
            done = reader.line_num
    except csv.Error:
        raise UnclosedQuote(first_line + done) from None


def _sample(lines: Sequence[str], sep: str, most_rows: int, most_cells: int) -> list[Row]:
    """The first rows. One that cannot be split is passed over here, and refused later if it is among the data."""
    rows: list[Row] = []
    start, cells = 0, 0
    for _ in range(_TOP):
        try:
            for line, found, span in split_rows(islice(lines, start, None), sep, start + 1):
                rows.append(Row(line, [tidy(cell) for cell in found], span))
                cells += len(found)
                if len(rows) >= most_rows or cells > most_cells and len(rows) > 40:
                    break
            break
        except UnclosedQuote as error:
            start = error.args[0]
    return rows


def _usual_width(rows: Sequence[Row]) -> tuple[int, float]:
    """The commonest number of fields above one, and the share of rows that have it. Later rows settle a tie."""
    widths = Counter(len(row.cells) for row in reversed(rows) if len(row.cells) > 1).most_common(1)
    single = sum(len(row.cells) == 1 and is_number(row.cells[0]) for row in rows)
    return (widths[0][0], widths[0][1] / len(rows)) if widths and widths[0][1] > single else (1, 0.0)


def _separator(lines: Sequence[str], origin: Origin) -> str:
    """The one that gives rows of equal length, and the most numbers."""
    shares, scores = {}, {}
    for sep in _SEPARATORS:
        if any(sep in line or sep == " " and "\t" in line for line in lines[: 3 * _TOP]):
            rows = _sample(lines, sep, 2 * _TOP, 1_000)
            width, share = _usual_width(rows)
            if width > 1:
                cells = [cell for row in rows[-4:] for cell in row.cells[:200]]
                shares[sep] = share
                scores[sep] = share * (1.1 - sum(map(is_text, cells)) / len(cells))
    if any(shares.get(sep, 0) > 0.9 * shares.get(" ", 0) for sep in "\t;|"):
        scores.pop(" ", None)
    best = [sep for sep in scores if scores[sep] == max(scores.values())]
    tied = [repr(sep) for sep in best if sep != " "]
    if len(tied) > 1:
        raise DataError(f"{origin.at(1)}: {listing(tied)} could each separate the columns. Say which with sep=.")
    return best[0] if best else ";"


def _numeric_columns(rows: Sequence[Row], width: int, missing: frozenset[str]) -> list[int]:
    """The columns whose later cells are mostly numbers."""
    body = [row.cells for row in rows if len(row.cells) == width]
    body = body[len(body) // 2 :]
    found = []
    for j, cells in enumerate(zip(*body)):
        filled = [cell for cell in cells if cell not in MISSING and cell not in missing][-9:]
        if 2 * sum(map(is_number, filled)) > len(filled):
            found.append(j)
    return found


class _Head:
    """The first rows of a table, and what each of them looks like."""

    def __init__(self, rows: list[Row], hints: Hints, origin: Origin) -> None:
        self.rows = rows
        self.hints = hints
        self.origin = origin
        self.width = _usual_width(rows)[0]
        self.missing = hints.missing.union(*hints.own_missing.values())
        self.numeric = _numeric_columns(rows, self.width, self.missing)
        # Qualtrics puts the questions under the names, and under those a row that gives the file away.
        self.survey = next((row for row in rows[1:4] if row.cells[0].startswith(('{"ImportId"', "{'ImportId'"))), None)

    def is_word(self, cell: str) -> bool:
        return is_text(cell) and cell not in self.missing

    def words_over_numbers(self, row: Row) -> float:
        """Of a row's filled cells in columns of numbers, the share that are words."""
        cells = [row.cells[j] for j in self.numeric if j < len(row.cells) and row.cells[j] not in MISSING]
        return sum(map(self.is_word, cells)) / max(len(cells), 1)

    def is_data(self, row: Row) -> bool:
        numbers = sum(is_number(row.cells[j]) for j in self.numeric) if len(row.cells) == self.width else 0
        fewest = 2 if self.width > 2 and len(self.numeric) > 1 else 1
        return numbers >= fewest and numbers > len(self.numeric) / 2

    def header(self) -> Row | None:
        """The row with the most different words, above the first that is plainly data."""
        if (line := self.hints.header_line) is not None:
            named = next((row for row in self.rows if row.line == line), None)
            if named is None:
                raise DataError(f"{self.origin.at(line)} is empty, so it has no names. Correct header_line=.")
            return named
        if self.survey is not None:
            return self.rows[max(self.rows.index(self.survey) - 2, 0)]
        if not self.numeric:
            full = (row for row in self.rows if sum(map(bool, row.cells)) >= max(self.width - 1, min(self.width, 2)))
            return None if self.hints.names is not None else next(full, self.rows[0])
        end = next((k for k, row in enumerate(self.rows[:_TOP]) if self.is_data(row)), _TOP)
        above = [row for row in self.rows[:end] if self.words_over_numbers(row) >= 0.5]
        above = [row for row in above if 2 * sum(map(bool, row.cells)) >= len(self.numeric)]
        if self.hints.names is not None:
            above = [row for row in above if len(row.cells) >= self.width - 1 and self._has_names(row)]
        filled = {row.line for row in self.rows}  # of two rows alike, the one with a gap below it is a title
        best = max(above, key=lambda row: (self._name_count(row), row.line + row.span in filled), default=None)
        return above[0] if best in above[1:2] and _names_over_questions(above[0], above[1]) else best

    def _has_names(self, row: Row) -> bool:
        """Whether a row has words over the numbers that cannot be missing codes, as * can, or a word that recurs."""
        words = {row.cells[j] for j in self.numeric if j < len(row.cells) and self.is_word(row.cells[j])}
        for other in self.rows[self.rows.index(row) + 1 :]:
            if self.is_data(other):
                words -= {other.cells[j] for j in self.numeric}
        return any(letter.isalpha() for word in words for letter in word)

    def _is_case(self, row: Row) -> bool:
        return any(map(is_number, row.cells)) or len(row.cells) == self.width and not self._has_names(row)

    def _name_count(self, row: Row) -> int:
        count = len({cell for cell in row.cells if self.is_word(cell)})
        return count if self.width - 1 <= len(row.cells) <= self.width or not row.cells[-1] else min(count, 1)

    def body(self, header: Row | None) -> list[Row]:
        """The rows of data. Rows of words directly under the header, such as units or questions, are left out."""
        if header is None:
            start = next((k for k, row in enumerate(self.rows) if self._is_case(row)), 0)
            return self.rows[start:]
        if self.hints.names is not None and self.hints.header_line is None and any(map(is_number, header.cells)):
            warn(
                f"{self.origin.at(header.line)} has numbers among its words, but is taken for a header and left out. "
                f"If it is a case, give its words as missing=; otherwise header_line={header.line} silences this."
            )
        rows = [row for row in self.rows if row.line > header.line]
        while rows and self._continues_header(rows):
            line = rows.pop(0).line
            warn(
                f"{self.origin.at(line)} has words where numbers belong, so it is left out as part of the header. "
                f"If it holds the names, give header_line={line}; otherwise skip_lines=[{line}] silences this."
            )
        if self.survey is None and _stands_apart(rows, self.width):
            warn(
                f"{self.origin.at(rows[0].line)} has none of the answers that the rows below it have. If it holds "
                f"questions and is not a case, leave it out with skip_lines=[{rows[0].line}]."
            )
        return rows

    def _continues_header(self, rows: Sequence[Row]) -> bool:
        if self.survey is not None and rows[0].line <= self.survey.line:
            return True
        return len(rows) > 1 and self.words_over_numbers(rows[0]) == 1 and len(self.numeric) > 1


def _names_over_questions(upper: Row, lower: Row) -> bool:
    """Whether single words, of which few repeat, stand over phrases."""
    names = set(upper.cells) - {""}
    phrases = sum(" " in cell for cell in lower.cells)
    if len(upper.cells) != len(lower.cells) or any(" " in name for name in names):
        return False
    return 3 * len(names) > 2 * len(upper.cells) and 2 * phrases > len(lower.cells)


def _stands_apart(rows: Sequence[Row], width: int) -> bool:
    """Whether the first row has words of its own in every column whose few answers otherwise recur."""
    if len(rows) <= _TELLING_ROWS or not all(map(is_text, filter(None, rows[0].cells))):
        return False
    columns = map(set, zip(*(row.cells for row in rows[1:] if len(row.cells) == width)))
    closed = [(cell, answers) for cell, answers in zip(rows[0].cells, columns) if cell and 3 * len(answers) < len(rows)]
    return len(closed) > 1 and not any(cell in answers for cell, answers in closed)


def _notation(rows: Sequence[Row], sep: str, hints: Hints, origin: Origin) -> Notation:
    """A mark is taken as a decimal comma or a thousands separator only where some cell proves it."""
    decimals, grouping = marks_in({cell for row in rows for cell in row.cells})
    decimal = hints.decimal or {".": ",", ",": "."}.get(hints.thousands or "")
    in_doubt = decimals[","] > 0 if sep == "," else not (decimals[","] or grouping)
    if decimal is None and not decimals["."] and in_doubt:
        for row in rows:
            for j, cell in enumerate(row.cells):
                if is_ambiguous(cell) and (sep == ";" or ("." if sep == "," else ",") in cell):
                    raise DataError(
                        f"{origin.at(row.line)}, column {j + 1}: {cell} may be a decimal fraction or thousands. "
                        f"Say which with decimal={cell[-4]!r} or thousands={cell[-4]!r}."
                    )
    if decimal is None:
        comma = decimals[","] > decimals["."] or grouping == {"."} and not decimals["."]
        decimal = "," if comma and sep != "," else "."
    other = "," if decimal == "." else "."
    proved = other if other in grouping and not decimals[other] else ""
    return Notation(decimal, proved if hints.thousands is None else hints.thousands)


def _are_row_names(labels: list[str]) -> bool:
    """For cells that all differ: words, or the numbers of all rows, or of many that R has selected or sorted."""
    running = [str(k) for k in range(len(labels) + 1)]
    if labels in (running[:-1], running[1:]) or all(map(is_text, labels)):
        return True
    return len(labels) >= _TELLING_ROWS and all(label.isdecimal() or is_text(label) for label in labels)


def _names(header: Row, rows: list[Row], raw: Sequence[str], sep: str, origin: Origin) -> tuple[list[str], bool]:
    """A name for each field, and whether the first field labels the rows, as in the files of R and pandas."""
    names = [normal_name(" ".join(cell.split("\n"))) for cell in header.cells]
    width = _usual_width(rows)[0] if rows else len(names)
    if names[0] == "#":  # NumPy writes this before a header
        if sep == " " and len(names) > width > 0:
            del names[0]
    elif names[0].split()[:1] == ["#"]:
        names[0] = names[0][1:].strip()
    usual = [row.cells for row in rows if len(row.cells) == width]
    filled = [any(cells) for cells in zip(*usual)]
    labels = [cells[0] for cells in usual]
    if len(names) == width - 1 and filled[-1] and len(set(labels)) == len(labels):
        if not raw[rows[0].line - 1].lstrip().startswith('"'):
            if not _are_row_names(labels):
                return names, False
            warn(
                f"{origin.at(header.line)} has {len(names)} names for {width} columns, so the first column is taken "
                "to label the rows. If a name is missing instead, add it, or give names=."
            )
        names.insert(0, "")
    if not any(filled[len(names) :]):
        names += [""] * (width - len(names))
    while len(names) > width and not names[-1]:
        names.pop()
    row_names = len(names) > 1 and not names[0] and bool(filled) and filled[0]
    for j in range(row_names, min(len(names), len(filled))):
        if filled[j] and not names[j]:
            names[j] = f"column{j + 1}"
    return names, row_names


def layout_of(lines: Sequence[str], hints: Hints, origin: Origin) -> Layout:
    """From the first lines of a table, in which those to be skipped are empty."""
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0]) if lines else None
    top_line = hints.header_line or (2 if declared else 1)
    start = top_line - 1
    lines = ["\n"] * start + list(lines[start:]) if start < len(lines) else []
    sep = hints.sep or (declared[1] if declared else _separator(lines, origin))
    sample = _sample(lines, sep, 2_000, _SAMPLE_CELLS)
    if not sample:
        part = " from header_line on" if start else ""
        raise DataError(f"{origin.name} is empty{part}. Check that it is the right file.")
    head = _Head(sample, hints, origin)
    header = head.header()
    rows = head.body(header)
    if hints.names is not None:
        names = list(hints.names)
        row_names = False
    elif header is None:
        first = next((row for row in sample if head.is_data(row)), sample[0])
        raise DataError(
            f"{origin.at(first.line)} holds numbers ({listing(first.cells[:3])}), and no row of names was found above "
            f"it. Name the columns with names=[...], or give header_line={first.line} if these are the names."
        )
    else:
        names, row_names = _names(header, rows, lines, sep, origin)
    for name, count in Counter(filter(None, names)).items():
        if count > 1:
            where = "names=" if header is None or hints.names is not None else origin.at(header.line)
            places = listing(j + 1 for j, other in enumerate(names) if other == name)
            problem = f"{where}: columns {places} have the same name, {name!r}."
            if head.survey is None or hints.names is not None:
                raise DataError(f"{problem} Rename them, or give names=.")
            warn(f"{problem} Each gets its number added, as in '{name}_column{names.index(name) + 1}'.")
            names = [f"{name}_column{j}" if other == name else other for j, other in enumerate(names, 1)]
    above = sample[: len(sample) - len(rows)]
    first_line = above[-1].line + above[-1].span if above else top_line
    return Layout(sep, _notation(rows, sep, hints, origin), tuple(names), first_line, row_names)
