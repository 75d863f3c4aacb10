"""Text tables, read a block of lines at a time. Every row must have as many fields as the header."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TextIO

import numpy as np
import pandas as pd

from semcore.data.files.delimited_layout import Hints, Origin, UnclosedQuote, layout_of, split_rows
from semcore.data.frames import MERGED, VALUE_LABELS
from semcore.data.notation import MISSING, advice, is_ambiguous, is_number, tidy
from semcore.errors import DataError, warn

BLOCK = 1 << 22  # characters read at a time
_HEAD = 1 << 20
# From version 3.1, pandas rounds correctly without being asked, and warns if it is.
_EXACT = {"float_precision": "round_trip"} if [*map(int, pd.__version__.split(".")[:2])] < [3, 1] else {}
_LEADING_ZERO = re.compile(rb"0(?<![\d.]0)\d")
_MOST_CODES = 300  # a column with more values is taken for a measure
_SUMMARY = re.compile(r"(grand )?(totals?|totale|totaal|sum|summe|suma|gesamt|means?|averages?|s\.?d\.?):?", re.I)


class TextTable:
    """A table whose layout is known. `opener` gives its text afresh for each pass, with plain line ends.

    `exact` rounds every number correctly. Otherwise an older pandas is faster, and may miss the last binary digit.
    """

    def __init__(self, opener: Callable[[], TextIO], hints: Hints, origin: Origin, exact: bool = True) -> None:
        self.opener = opener
        self.hints = hints
        self.origin = origin
        self.exact = exact
        with opener() as stream:
            lines = stream.readlines(_HEAD) + [stream.readline() for _ in range(3)]
        self.layout = layout_of(io.StringIO(self._kept("".join(lines), 1)).readlines(), hints, origin)
        self.columns = [name for name in self.layout.names if name]
        self.ordered: list[str] = []
        self._said: set[int | str] = set()  # what has been warned of: columns by name, and lines

    def blocks(self, columns: Sequence[str] | None = None) -> Iterator[pd.DataFrame]:
        """Some or all columns, in frames of a few megabytes. The index is a RangeIndex unless rows have names."""
        wanted = self.columns if columns is None else list(columns)
        reader = _Pass(self, [self.layout.names.index(name) for name in wanted])
        for text, line, last in self._texts():
            if (frame := reader.frame(text, line, last)) is not None:
                yield frame.set_axis(wanted, axis=1)

    def warn_once(self, subject: int | str, message: str) -> None:
        if subject not in self._said:
            self._said.add(subject)
            warn(message)

    def _kept(self, text: str, line: int) -> str:
        """Text that starts at `line`, without NUL padding, and with the lines to skip made empty."""
        text = text.replace("\0", "").replace("\x1a", "")
        if self.hints.skip_lines:
            numbered = enumerate(text.split("\n"), line)
            text = "\n".join("" if number in self.hints.skip_lines else content for number, content in numbered)
        return text

    def _texts(self) -> Iterator[tuple[str, int, bool]]:
        """Blocks of whole rows, each with the number of its first line and whether it is the last."""
        with self.opener() as stream:
            line = self.layout.first_line
            for _ in range(line - 1):
                stream.readline()
            text = _whole_rows(stream)
            while text:
                following = _whole_rows(stream)
                if len(following) < BLOCK:
                    text = text + following
                    following = ""
                yield self._kept(text if text.endswith("\n") else text + "\n", line), line, not following
                text, line = following, line + text.count("\n")


def _whole_rows(stream: TextIO) -> str:
    parts = [stream.read(BLOCK), stream.readline()]
    quotes = sum(part.count('"') for part in parts if '"' in part)
    while quotes % 2 and len(parts) < 1000:  # a quoted cell may go on for some lines
        parts.append(stream.readline())
        quotes += parts[-1].count('"')
    return "".join(parts)


def _regular(text: str, sep: str, width: int) -> bytes | None:
    """The text for pandas to parse, if every line is plainly one row of `width` fields.

    pandas pads short rows without a word, so the separators are counted here first.
    """
    content, mark = text.encode(), sep.encode()
    if sep == " ":
        content = content.replace(b"\t", b" ").replace("\xa0".encode(), b" ")
        while b"  " in content:
            content = content.replace(b"  ", b" ")
        content = content.replace(b"\n ", b"\n").replace(b" \n", b"\n").lstrip(b" ")
    skeleton = content.translate(None, bytes(set(range(256)) - set(mark + b'"\n'))).replace(b'""', b"")
    if skeleton != (mark * (width - 1) + b"\n") * (len(skeleton) // width):
        return None
    return None if re.search(rb'\n[ \t"' + re.escape(mark) + rb"]*\n", b"\n" + content) else content


class _Pass:
    """One reading of some fields. A column's first values decide whether it holds numbers or text."""

    def __init__(self, table: TextTable, fields: list[int]) -> None:
        self.table = table
        self.layout = table.layout
        self.fields = fields
        self.missing = MISSING | table.hints.missing
        self.numeric: dict[int, bool] = {}
        # Whether the first field holds the rows' labels, and not just their numbers. None until the first block.
        self.labelled: bool | None = None if self.layout.row_names else False
        self.first = True
        self.logical: dict[str, dict[int, bool]] = {}  # the labels of TRUE and FALSE columns that have gaps, by name
        self.merged: dict[str, list[str]] = {}

    def frame(self, text: str, line: int, last: bool) -> pd.DataFrame | None:
        sep = self.layout.sep
        width = len(self.layout.names)
        if last:
            text = self._without_summary(text.rstrip("\n") + "\n", line)
        if width == 1 and text.strip():
            text = self._with_gaps_marked(text.rstrip() + "\n" if last else text, line)
        lines: Sequence[int]
        if (content := _regular(text, sep, width)) is not None:
            lines = range(line, line + text.count("\n"))
        else:
            content, lines = self._rewritten(text, line)
        if not lines:
            return None
        fields = sorted(set(self.fields) if self.labelled is False else {0, *self.fields})
        frame = self._parsed(content, fields, [j for j in fields if self.numeric.get(j) is False])
        may_be_groups = len(fields) == 1 and frame[fields[0]].dtype.kind == "f"  # a large file's are read alone
        if self.first or may_be_groups:
            self._keep_codes_apart(frame, content, text)
        for j in fields:
            if frame[j].dtype.kind in "fiub":
                if j not in self.numeric and frame[j].notna().any():
                    self.numeric[j] = True
            else:
                frame[j] = self._interpreted(frame[j], j, lines)
        if self.labelled is None:
            self.labelled = frame[0].tolist() not in (list(range(len(frame))), list(range(1, len(frame) + 1)))
        if self.labelled:
            frame.index = pd.Index(frame[0]).rename(None)
        if last and self.first:
            self._check_total(frame[self.fields], lines[-1])
        self.first = False
        frame = frame[self.fields]
        notes: dict[str, dict[str, Any]] = {VALUE_LABELS: self.logical, MERGED: self.merged}
        frame.attrs = {key: dict(found) for key, found in notes.items() if found}
        return frame

    def _with_gaps_marked(self, text: str, first_line: int) -> str:
        """In a single column an empty line is an empty cell, unless every other line is empty."""
        rows = text.split("\n")[:-1]
        if len(rows) > 4 and not "".join(rows[::2]).strip():
            hint = "Write NA for each that is a missing value."
            self.table.warn_once(0, f"{self.table.origin.name}: every other line is empty, and is skipped. {hint}")
            return text
        skipped = self.table.hints.skip_lines
        gaps = (not row.strip(' \t"') and line not in skipped for line, row in enumerate(rows, first_line))
        return "".join("NA\n" if gap else row + "\n" for row, gap in zip(rows, gaps))

    def _keep_codes_apart(self, frame: pd.DataFrame, content: bytes, text: str) -> None:
        """Codes such as 1.1 and 1.10 stay text if the file quotes them and not its numbers, or else are noted."""
        values = {j: column.dropna().unique() for j, column in frame.items() if column.dtype.kind in "fiu"}
        few = [j for j in values if len(values[j]) <= min(_MOST_CODES, len(frame) - 1)]
        padded = few and _LEADING_ZERO.search(content)
        coded = [j for j in few if padded or (values[j].round() != values[j]).any()]
        sep = re.escape(self.layout.sep)
        for j, cells in self._parsed(content, coded, coded).items() if coded else ():
            if not (pair := self._one_number(cells.dropna().unique())):
                continue
            quoted = all(f'"{spelling}"' in text for spelling in pair)
            if self.first and quoted and re.search(rf"(?m)(?:^|{sep})-?[0-9.]+(?:$|{sep})", text):
                frame[j] = cells
                self.numeric[j] = False
            else:
                self.merged[self.layout.names[j]] = pair

    def _one_number(self, cells: Iterable[str]) -> list[str]:
        """Two spellings of the same number, if there are any. 1 and 1.0 count as one spelling."""
        first: dict[float, str] = {}
        for spelling in sorted({re.sub(r"[.,]0*$", "", cell.strip()) for cell in cells}):
            number = self.layout.notation.number(spelling)
            if number is not None and first.setdefault(number, spelling) != spelling:
                return [first[number], spelling]
        return []

    def _parsed(self, content: bytes, fields: list[int], text_fields: list[int]) -> pd.DataFrame:
        return pd.read_csv(
            io.BytesIO(content),
            sep=self.layout.sep,
            header=None,
            names=range(len(self.layout.names)),
            usecols=fields,
            dtype=dict.fromkeys(text_fields, object),
            decimal=self.layout.notation.decimal,
            na_values=[word for word in self.missing if not is_number(word)],
            keep_default_na=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
            **(_EXACT if self.table.exact else {}),
        )

    def _rewritten(self, text: str, first_line: int) -> tuple[bytes, list[int]]:
        """Irregular text as regular rows, and the line of each."""
        names = self.layout.names
        origin = self.table.origin
        lines = []
        output = io.StringIO()
        width = len(names)
        needed = max(j for j, name in enumerate(names) if name) + 1
        writer = csv.writer(output, delimiter=self.layout.sep, lineterminator="\n", quoting=csv.QUOTE_ALL)
        try:
            for line, cells, _ in split_rows(io.StringIO(text), self.layout.sep, first_line):
                if len(cells) != width:
                    if len(cells) < needed or "".join(cells[width:]).strip():
                        raise self._uneven(line, cells, needed)
                    cells = (cells + [""] * width)[:width]
                writer.writerow(cells)
                lines.append(line)
        except UnclosedQuote as error:
            raise DataError(
                f"{origin.at(error.args[0])}: a quotation mark opens a cell and does not close it. Add or remove one."
            ) from None
        return output.getvalue().encode(), lines

    def _uneven(self, line: int, cells: list[str], width: int) -> DataError:
        sep = self.layout.sep
        given = self.table.hints.names is not None
        if len(cells) < width:
            problem = f"it ends before column {self.layout.names[len(cells)]!r}. Write NA for each missing value"
        else:
            problem = (
                f"{cells[-1].strip()[:40]!r} is past the last column. Put quotes around a value with {sep!r} in it"
            )
            if len(cells) == width + 1 and self.first and not given:
                problem += ", or if the first column holds row names, give it a name in the header"
        return DataError(
            f"{self.table.origin.at(line)} has {len(cells)} field{'s' * (len(cells) > 1)}, and "
            f"{'names=' if given else 'the header'} has {width}: {problem}, or leave the line out with "
            f"skip_lines=[{line}]. If {sep!r} is not the separator, give sep=."
        )

    def _interpreted(self, column: pd.Series, j: int, lines: Sequence[int]) -> pd.Series:
        """A column that pandas did not read as numbers. Text among numbers stays, for a fit that uses it to refuse."""
        codes, uniques = pd.factorize(column)
        distinct = uniques.tolist()
        if all(isinstance(cell, bool) for cell in distinct) and distinct:
            self.logical[self.layout.names[j]] = {0: False, 1: True}
            return column.astype(float)
        missing = self.missing.union(self.table.hints.own_missing.get(self.layout.names[j], ()))
        texts = [tidy(str(cell)) for cell in distinct]
        words = [None if text in missing else text for text in texts]
        counts = np.bincount(codes + 1, minlength=len(words) + 1)[1:].tolist()
        if j not in self.numeric and any(words):
            share = [count if is_number(word) else -count for word, count in zip(words[:2000], counts) if word]
            self.numeric[j] = sum(share) >= 0
        if self.numeric.get(j) is False:
            return pd.Series(np.array([*(word or np.nan for word in words), np.nan], dtype=object)[codes])
        if len(words) <= _MOST_CODES and (pair := self._one_number(filter(None, words))):
            self.merged[self.layout.names[j]] = pair
        numbers = [np.nan if word is None else self.layout.notation.number(word) for word in words]
        if None not in numbers:
            return pd.Series(np.array([*numbers, np.nan])[codes])
        bad = [k for k, number in enumerate(numbers) if number is None]
        # Left as text, 1.234 would later pass for a decimal fraction in a file whose decimal mark is the comma.
        doubtful = [k for k in bad if is_ambiguous(texts[k]) and "." in texts[k]]
        k = (doubtful or bad)[0]
        name = self.layout.names[j]
        where = f"{self.table.origin.at(lines[int((codes == k).argmax())])}, column {name!r}"
        if doubtful:
            raise DataError(
                f"{where}: {texts[k]} has a point, but the decimal mark is a comma. "
                "If points separate thousands, give thousands='.'; otherwise correct the value."
            )
        if name:
            message = f"{where}: {texts[k][:60]!r} is not a number, so a model cannot use this column."
            self.table.warn_once(name, f"{message} {advice(texts[k])}")
        cells = [word if number is None else number for word, number in zip(words, numbers)]
        return pd.Series(np.array([*cells, np.nan], dtype=object)[codes], dtype=object)

    def _without_summary(self, text: str, first_line: int) -> str:
        """The last block without closing rows labelled Total, Mean or the like, unless other rows have that label."""
        for _ in range(4):
            above, _, final = text.rstrip(" \t\n" + self.layout.sep).rpartition("\n")
            cells = [cell.strip(' "\t') for cell in final.split(self.layout.sep)]
            label = next((cell for cell in cells if cell), "")
            sep = re.escape(self.layout.sep)
            field = rf'(?m)(?:^|{sep})[ "]*{re.escape(label)}[ "]*(?:$|{sep})'
            if not _SUMMARY.fullmatch(label) or above.count("\n") < 3 or re.search(field, above):
                break
            line = first_line + above.count("\n") + 1
            text = above + "\n"
            self.table.warn_once(
                line,
                f"{self.table.origin.at(line)} is labelled {label!r}, so it is left out as a summary of the other "
                f"rows. If it is a case, change the label; otherwise skip_lines=[{line}] silences this.",
            )
        return text

    def _check_total(self, frame: pd.DataFrame, line: int) -> None:
        """Refuse a last row that is the sum of the others."""
        values = frame.select_dtypes("number").to_numpy(dtype=float)
        values = values[:, np.isfinite(values[-1]) & ~np.isinf(values).any(axis=0)]
        if len(values) > 5 and values.shape[1] > 1 and np.abs(values[-1]).max() < 1e150:
            rest = np.nan_to_num(values[:-1]).clip(-1e150, 1e150)
            sums = np.isclose(rest.sum(axis=0), values[-1], rtol=1e-3) & (values[-1] > 3 * np.abs(rest).max(axis=0))
            if sums.sum() > max(1, len(sums) / 2):
                raise DataError(
                    f"{self.table.origin.at(line)} holds the totals of the rows above it. "
                    f"Remove it, or leave it out with skip_lines=[{line}]."
                )
