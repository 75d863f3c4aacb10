"""Blocks of numbers and labels, inline or in a file, in free or FORTRAN format."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import islice, takewhile

import numpy as np

from semcore import limits
from semcore.data.moments import from_triangle
from semcore.errors import DataError, ModelError, Place
from semcore.syntax.command_files.fortran import Edit, Format, parse_number
from semcore.syntax.command_files.lines import Line, Lines

_VALUE = re.compile(r"[^\s,/]+(?:/[0-9]\S*)?|,\s*(?=,)|/")
_PLAIN = re.compile(r"[0-9eE.+\s-]*")
_AFTER_END = re.compile(r"[^/]*((?<=[0-9])/[0-9.]|/[\s,/]*[+-]?\.?[0-9][-+*/,.0-9ED\s]*$)", re.I)
_COUNT = re.compile(r"[0-9]{1,18}")
# A comma between digits, on a line whose values are also separated by blanks alone.
_DECIMAL_COMMA = re.compile(r"^(?=[^.]*$)(?=.*[0-9]\s+[+-]?[0-9]).*?([0-9]+,[0-9]+)")
_LABEL = re.compile(r"""'([^']*)'|"([^"]*)"|([-/])|([^\s,'"/-]+)|(['"])""")
_NUMBERED = re.compile(r"(.*?)([0-9]{1,18})")
_STARTS_NUMERIC = re.compile(r"\s*(?:[+-]?\.?[0-9]|[,/])")
_STARTS_CASE = re.compile(r"\s*(?:[+-]?\.?[0-9]|,|(?:NA|NAN|\.)(?![^\s,]))", re.I)
_MISSING = ("NA", "NAN", ".")


def read_format(lines: Lines) -> Format | None:
    """Take the format line, if one comes next. None means free format."""
    line = lines.peek()
    if line is not None and line.text.lstrip().startswith("("):
        return Format(lines.take())
    if line is not None and line.text.split()[0] == "*":
        lines.take()
    return None


def numeric(line: Line | None) -> bool:
    return line is not None and _STARTS_NUMERIC.match(line.text) is not None


def check_end(line: Line) -> None:
    """A `/` ends a list, so numbers after it, as in a fraction, would be lost. A remark may follow."""
    if lost := _AFTER_END.match(line.text):
        hint = "Write a fraction as a decimal, and put / only after the last value."
        raise DataError(f"A / ends the list, so the numbers after it would not be read. {hint}", line.at(*lost.span(1)))


def _values(line: Line, default: float, missing: bool = False, most: int | None = None) -> tuple[list[float], bool]:
    """One line's values in free format, and whether a `/` ended the list. Text after `most` values is ignored."""
    if "," not in line.text and _PLAIN.fullmatch(line.text):
        with suppress(ValueError):
            return [float(text) for text in line.text.split()], False
    if comma := _DECIMAL_COMMA.search(line.text):
        raise DataError("This looks like a decimal comma. Write decimals with a point.", line.at(*comma.span(1)))
    found: list[float] = []
    for match in _VALUE.finditer(line.text):
        if match[0] == "/":
            check_end(line)
            return found, True
        count, star, text = match[0].rpartition("*")
        skipped = match[0][0] == "," or (star and not text)
        value = default if skipped else parse_number(text)
        if value is None and missing and text.upper() in _MISSING:
            value = np.nan
        if value is None or star and not _COUNT.fullmatch(count):
            if most is not None and len(found) >= most:
                break
            raise DataError(
                f"{match[0]!r} is not a number. Put blanks or commas between values, and a point before decimals.",
                line.at(*match.span()),
            )
        if star:
            limits.check(len(found) + int(count), limits.REPEAT, "repeated values", line.at(*match.span()))
        found += [value] * (int(count) if star else 1)
    return found, False


def _field_value(text: str, edit: Edit, place: Place) -> float:
    value = parse_number(text.strip(), edit.decimals) if text.strip() else 0.0
    if value is None:
        raise DataError(f"The format reads {text!r} here, which is not a number. Check the field widths.", place)
    return value


def _fixed(lines: Lines, layout: Format, count: int) -> list[float]:
    return [_field_value(*field) for field in islice(layout.fields(lines), count)]


def _too_few(what: str, count: int, found: int, lines: Lines, place: Place) -> DataError:
    where = "" if lines.commands else f" in {lines.file}"
    return DataError(f"{count} numbers are needed for {what}, but only {found} are given{where}.", place)


def read_numbers(
    lines: Lines, count: int, what: str, place: Place, default: float = 0.0, layout: Format | None = None
) -> np.ndarray:
    """`count` numbers, after an optional format line. Those that `/` or `,,` skip are `default`."""
    limits.check(count, limits.REPEAT + limits.VARIABLES, "numbers", place)
    if layout := layout or read_format(lines):
        found = _fixed(lines, layout, count)
    else:
        found = []
        while len(found) < count and (numeric(lines.peek()) or not lines.commands and lines.peek() is not None):
            line = lines.take()
            values, ended = _values(line, default, most=count - len(found))
            found += values
            if ended:
                found += [default] * (count - len(found))
            if len(found) > count:
                raise DataError(
                    f"{count} numbers are needed for {what}, but this line makes it {len(found)}.", line.place
                )
    if len(found) < count:
        raise _too_few(what, count, len(found), lines, place)
    return np.array(found)


def read_stream(lines: Lines, most: int) -> np.ndarray:
    """The numbers of a file, up to `most` or to its next format line, when their count is not known in advance."""
    layout = read_format(lines)
    found = []
    if layout is not None:
        for text, edit, place in layout.fields(lines):
            if text.strip():
                found.append(_field_value(text, edit, place))
            ended = place.column + place.length >= len(place.text.rstrip())
            if ended and (len(found) >= most or not numeric(lines.peek())):
                break
    while layout is None and len(found) < most and numeric(lines.peek()):
        found += _values(lines.take(), 0.0)[0]
    return np.array(found)


def read_symmetric(lines: Lines, p: int, what: str, place: Place, full: bool = False) -> np.ndarray:
    """A symmetric matrix from its lower triangle by rows, or from all of it if `full` or plainly written so."""
    limits.check(p, limits.VARIABLES, "variables", place)
    if layout := read_format(lines):
        values = _formatted_matrix(lines, layout, p, full, what, place)
    else:
        rows = _rows_ahead(lines, p)
        if not full and p > 1 and [len(row) for row in rows] == [p] * p:
            full = _is_square(np.array(rows))
        if not full:
            _check_row_lengths(lines, [len(row) for row in rows], p, what)
        values = read_numbers(lines, p * p if full else p * (p + 1) // 2, what, place)
    if len(values) < p * p:
        return from_triangle(values)
    square = values.reshape(p, p)
    return square if np.triu(square, 1).any() else square + np.tril(square, -1).T


def _rows_ahead(lines: Lines, most: int) -> list[list[float]]:
    """The values on each of the next lines, as far as they hold only numbers."""
    rows = []
    with suppress(DataError):
        for line in islice(takewhile(numeric, lines.ahead()), most):
            rows.append(_values(line, 0.0)[0])
    return rows


def _is_square(square: np.ndarray) -> bool:
    """Whether p rows of p values are a whole symmetric matrix, or its lower triangle padded with zeros."""
    if not (square.diagonal() > 0).all() or not np.isfinite(square).all():
        return False
    upper = np.triu_indices(len(square), 1)
    alike = np.isclose(square[upper], square.T[upper], rtol=1e-4, atol=0)
    return not square[upper].any() or alike.mean() > 0.6  # a slip in a few entries is reported later, by name


def _check_row_lengths(lines: Lines, lengths: list[int], p: int, what: str) -> None:
    """Rows need not match lines, but where they nearly do, a difference is probably a slip."""
    if p > 2 and lengths == list(range(p, 0, -1)):
        raise DataError(f"This is the upper triangle of {what}. Give the lower triangle, by rows.", lines.take().place)
    odd = [k for k, length in enumerate(lengths) if length != k + 1]
    if len(lengths) == p and sum(lengths) == p * (p + 1) // 2 and 0 < len(odd) <= p // 2:
        line = list(islice(lines.ahead(), p))[odd[0]]
        lines.notes.append(
            f"Row {odd[0] + 1} of {what} has {lengths[odd[0]]} values ({line.place}), though most rows have a line "
            "of their own. The values are read as one stream: check that none is misplaced."
        )


def _formatted_matrix(lines: Lines, layout: Format, p: int, full: bool, what: str, place: Place) -> np.ndarray:
    """Each row may start a new line, or all may run on. The reading that meets the fewest blank fields is taken."""
    start = lines.position
    readings = []
    failures = []
    shapes = [[p * p], [p] * p] if full else [[p * (p + 1) // 2], list(range(1, p + 1)), [p] * p]
    for lengths in shapes:
        lines.position = start
        fields = [field for length in lengths for field in islice(layout.fields(lines), length)]
        try:
            values = np.array([_field_value(*field) for field in fields])
            if len(values) < sum(lengths):
                raise _too_few(what, sum(lengths), sum(bool(field[0].strip()) for field in fields), lines, place)
        except DataError as error:
            failures.append(error)
            continue
        blanks = sum(not text.strip() for text, _, _ in fields)
        if full or len(values) < p * p or p == 1:
            readings.append((blanks, lines.position, values))
        elif _is_square(values.reshape(p, p)):
            return values
    if not readings:
        raise failures[0]
    _, lines.position, values = min(readings, key=lambda reading: reading[0])
    return values


def read_cases(lines: Lines, p: int, n: int | None, place: Place, layout: Format | None = None) -> np.ndarray:
    """Up to `n` cases of `p` values, or all that there are. Each starts on a new line; NA and "." are missing."""
    if layout is None:
        start = lines.position
        first = lines.peek()
        layout = read_format(lines)
        if lines.position > start or not start:
            lines.case_format = first if layout else None
        elif lines.case_format and not lines.commands:
            layout = Format(lines.case_format)
    cases = _formatted_cases(lines, p, n, layout) if layout else _free_cases(lines, p, n)
    if not cases and lines.commands:
        raise DataError("No raw data follow.", place)
    if not cases:
        hint = " Give each group its Sample Size, or a file of its own." if lines.position > 1 else ""
        raise DataError(f"No raw data are left to read in {lines.file}.{hint}", place)
    return np.array(cases)


def _may_be_case(line: Line, lines: Lines) -> bool:
    return not lines.commands or _STARTS_CASE.match(line.text) is not None and "=" not in line.text


def _case_ahead(lines: Lines) -> Line | None:
    line = lines.peek()
    return line if line is not None and _may_be_case(line, lines) else None


def _short_case(number: int, p: int, first: Line) -> DataError:
    hint = "Check the number of variables, and write NA for a missing value."
    return DataError(f"Case {number} does not have {p} values, one for each variable. {hint}", first.place)


def _records(rows: list[Line], size: int, read: set[int]) -> list[Line]:
    """The records of cases that take `size` each, of which the format reads those in `read`.

    An empty line is a record, as in FORTRAN, unless such lines only space out whole cases or all the lines.
    """

    def empty(before: Line, count: int) -> list[Line]:
        return [Line("", Place(before.place.line - k, file=before.place.file)) for k in range(count, 0, -1)]

    spaced = [k for k, row in enumerate(rows) if k and row.gap]
    between_cases = not any(k % size for k in [*spaced, len(rows)])
    double_spaced = len(rows) > 2 and len(spaced) == len(rows) - 1
    if len(read) == size and (between_cases or double_spaced):
        return rows
    records = rows[:1] + [record for row in rows[1:] for record in (*empty(row, row.gap), row)]
    short = -len(records) % size
    starts_empty = short > 0 and short <= rows[0].gap and size - 1 in read
    return empty(rows[0], short) + records if starts_empty else records


def _formatted_cases(lines: Lines, p: int, n: int | None, layout: Format) -> list[list[float]]:
    columns, size = layout.case(p)
    rows = list(takewhile(lambda line: _may_be_case(line, lines), lines.ahead()))
    records = _records(rows, size, {record for record, _, _ in columns})
    if n is not None:
        records = records[: n * size]
    cases: list[list[float]] = []
    blanks = []
    for start in range(0, len(records), size):
        if start + columns[-1][0] >= len(records):
            raise _short_case(len(cases) + 1, p, records[start])
        fields = []
        for record, column, edit in columns:
            line = records[start + record]
            end = column + edit.width
            fields.append((line.text[column:end], edit, line.at(column, end)))
        blanks += [place for text, _, place in fields if not text.strip()]
        cases.append([np.nan if field[0].strip().upper() in _MISSING else _field_value(*field) for field in fields])
    lines.position += sum(bool(record.text) for record in records)
    if blanks:
        lines.notes.append(f"{len(blanks)} blank fields are read as 0, as in FORTRAN. The first is in {blanks[0]}.")
    if all(record.text for record in records) and (after := [row for row in records[1:] if row.gap]):
        lines.notes.append(
            f"Empty lines among the cases are skipped, the first before {after[0].place}. If they are records of "
            "zeros, as FORTRAN would read them, write those zeros."
        )
    return cases


def _case_values(line: Line, wanted: int) -> list[float]:
    if line.text.count(",") == wanted - 1:  # a row of a table, whose first or last cell may be empty
        line = line._replace(text=re.sub(r"^\s*,", "NA,", re.sub(r",\s*$", ",NA", line.text)))
    values, ended = _values(line, np.nan, missing=True, most=wanted)
    return values + [np.nan] * (wanted - len(values)) if ended else values


def _free_cases(lines: Lines, p: int, n: int | None) -> list[list[float]]:
    cases: list[list[float]] = []
    shapes: dict[tuple[int, ...], list[Line]] = {}  # the values on each line of a case, to the cases' first lines
    while len(cases) != n and (first := _case_ahead(lines)):
        case: list[float] = []
        shape = []
        while len(case) < p and _case_ahead(lines):
            values = _case_values(lines.take(), p - len(case))
            case += values
            shape.append(len(values))
        # Surplus on a later line that is as long as the first means that the lines are whole cases, and too short.
        if len(case) < p or len(case) > p and len(shape) > 1 and shape[-1] >= shape[0]:
            raise _short_case(len(cases) + 1, p, first)
        cases.append(case[:p])
        shapes.setdefault(tuple(shape), []).append(first)
    _check_shapes(shapes, p, lines.notes)
    return cases


def _check_shapes(shapes: dict[tuple[int, ...], list[Line]], p: int, notes: list[str]) -> None:
    """Warn of cases that may be misread: those with surplus values, and those that alone run over several lines."""
    usual = max(shapes, key=lambda shape: len(shapes[shape]), default=())
    for shape, starts in shapes.items():
        if len(shape) > 1 and len(usual) == 1:
            notes.append(
                f"The case that starts in {starts[0].place} runs over {len(shape)} lines, though most cases take one. "
                "Check that no value is left out; write NA for a missing one."
            )
            break
    if surplus := [start for shape, starts in shapes.items() if sum(shape) > p for start in starts]:
        notes.append(
            f"{len(surplus)} cases have more than {p} values, the first in {surplus[0].place}. The first {p} of each "
            "are used, as in LISREL: check that the labels match the columns."
        )


def numbered_range(first: str, last: str, place: Place) -> list[str]:
    """The names from `V1` to `V9`, or from `V01` to `V12`."""
    a = _NUMBERED.fullmatch(first)
    b = _NUMBERED.fullmatch(last)
    if not a or not b or a[1] != b[1] or int(a[2]) > int(b[2]):
        raise ModelError(
            f"{first} - {last} is not a range: that needs one stem and rising numbers, as in V1 - V9. "
            "Put a name with a hyphen in single quotes.",
            place,
        )
    limits.check(int(b[2]) - int(a[2]) + 1, limits.RANGE, "names in one range", place)
    return [f"{a[1]}{k:0{len(a[2])}d}" for k in range(int(a[2]), int(b[2]) + 1)]


def label_words(line: Line) -> list[tuple[str, bool, Place]]:
    """Each word of a list of labels, whether it is a `-` or `/` sign, and its place."""
    words = []
    for match in _LABEL.finditer(line.text):
        word = match[match.lastindex or 0].strip()
        if match[5] or not word:
            raise ModelError("This quoted name is empty or is not closed.", line.at(*match.span()))
        words.append((word, bool(match[3]), line.at(*match.span())))
    return words


def _formatted_labels(lines: Lines, layout: Format, stops: Callable[[Line], bool], count: int | None) -> list[str]:
    found = []
    for text, _, place in islice(layout.fields(lines), count or limits.VARIABLES + 1):
        if text.strip():
            found.append(text.strip())
        elif place.column < len(place.text.rstrip()):
            raise ModelError("The format reads a blank label here. Check the field widths.", place)
        line_ended = place.column + place.length >= len(place.text.rstrip())
        if line_ended and ((following := lines.peek()) is None or stops(following)):
            break
    return found


def read_labels(
    lines: Lines,
    stops: Callable[[Line], bool],
    count: int | None = None,
    expand: Callable[[str, str, Place], Sequence[str]] = numbered_range,
) -> list[str]:
    """Labels until `count` are read, a `/`, or a line that `stops`. Surplus labels on the last line are dropped."""
    if layout := read_format(lines):
        return _formatted_labels(lines, layout, stops, count)
    found: list[str] = []
    dash = None
    while count is None or len(found) < count or dash:
        if (line := lines.peek()) is None or stops(line):
            break
        for word, sign, place in label_words(lines.take()):
            if sign and word == "/":
                return found[:count]
            if sign and (dash or not found):
                raise ModelError("A range needs a name on each side of its dash.", place)
            if not sign:
                found += expand(found.pop(), word, place) if dash else [word]
                limits.check(len(found), limits.RANGE, "names", place)
            dash = place if sign else None
    if dash:
        raise ModelError("A range needs a name on each side of its dash.", dash)
    return found[:count]
