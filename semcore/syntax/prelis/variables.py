"""The PRELIS commands that declare, make, change and choose variables."""

import re
from collections.abc import Sequence

from semcore import limits
from semcore.errors import ModelError, Place, suggestion
from semcore.syntax.arithmetic import parse_expression
from semcore.syntax.command_files import blocks
from semcore.syntax.command_files.fortran import parse_number
from semcore.syntax.command_files.lines import Line, unquoted
from semcore.syntax.prelis.step import RANDOM, Compute, Recode, Regress, Select, Step
from semcore.syntax.tokens import Cursor, Token, tokenize

_NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[ED][+-]?[0-9]{1,2})?"
_RANGE = rf"({_NUMBER})(?:\s*-\s*({_NUMBER}))?"
_CODES = re.compile(rf"\s*(?:{_NUMBER}(?:-{_NUMBER})?)(?:\s*,\s*{_NUMBER}(?:-{_NUMBER})?)*(?!\S)", re.I)
_CONDITION = re.compile(rf"\s*(?:([<>=])\s*({_NUMBER})|=\s*(ODD|EVEN))(?![^\s<>=])", re.I)
_CATEGORY = re.compile(rf"""\s({_NUMBER})\s*=\s*('[^']*'|"[^"]*"|\S+)""", re.I)
_NAME = r"""'[^']+'|"[^"]+"|[^\s=+*'"-]+"""


def _outside_quotes(pattern: str, line: Line) -> re.Match[str] | None:
    masked = re.sub(r"'[^']*'|\"[^\"]*\"", lambda match: "_" * len(match[0]), line.text)
    return re.search(pattern, masked, re.I)


def _split(line: Line, match: re.Match[str] | None) -> tuple[Line, Line]:
    """The text before a match and the text after it, which is empty if there is no match."""
    start, end = match.span() if match else (len(line.text), len(line.text))
    return line._replace(text=line.text[:start]), line.rest(end)


def value_ranges(line: Line) -> list[tuple[float, float]]:
    """Values and ranges of them, as in 1-3,8,9."""
    ranges = []
    for item in re.split(r"\s*,\s*|(?<![\s-])\s+(?!-\s|\s)", line.text.strip()):
        match = re.fullmatch(_RANGE, item, re.I)
        low, high = (parse_number(match[1]), parse_number(match[2] or match[1])) if match else (None, None)
        if low is None or high is None or low > high:
            raise ModelError(f"{item!r} is not a value or a rising range such as 1-3.", line.stripped().place)
        ranges.append((low, high))
    return ranges


class VariableCommands:
    """Each method takes what follows its command word."""

    def __init__(self, step: Step) -> None:
        self.step = step

    def find(self, name: str) -> int | None:
        names = self.step.names
        if name in names:
            return names.index(name)
        alike = [j for j, other in enumerate(names) if other.casefold() == name.casefold()]
        return alike[0] if len(alike) == 1 else None

    def number(self, name: str, place: Place) -> int:
        """The variable with this label, or else with this number."""
        if (found := self.find(name)) is not None:
            return found
        count = len(self.step.names)
        if re.fullmatch(r"[0-9]{1,9}", name) and 1 <= int(name) <= count:
            return int(name) - 1
        hint = suggestion(name, self.step.names) or f" Give a label from LA, or a number from 1 to {count}."
        raise ModelError(f"There is no variable {name!r}.{hint}", place)

    def listed(self, line: Line) -> list[int]:
        """Labels, numbers, ranges and ALL."""
        found: list[int] = []
        dash = None
        for word, sign, place in blocks.label_words(line):
            if sign and word == "/":
                continue
            if sign and (dash or not found):
                raise ModelError("A range needs a variable on each side of its dash.", place)
            if sign:
                dash = place
            elif dash:
                last = self.number(word, place)
                dash = None
                if last < found[-1]:
                    raise ModelError("A range must follow the order of the variables.", place)
                found += range(found[-1] + 1, last + 1)
            elif word.upper() == "ALL" and word not in self.step.names:
                found += range(len(self.step.names))
            else:
                found.append(self.number(word, place))
        if dash or not found:
            raise ModelError("A list of variables is missing or unfinished here.", dash or line.place)
        return list(dict.fromkeys(found))

    def target(self, name: str, place: Place) -> int:
        """A variable to be written: a new one, or the one with exactly this label."""
        if name.upper() in (*RANDOM, "ALL") or not name:
            raise ModelError(f"A variable cannot be called {name!r}. Choose another name.", place)
        if name not in self.step.names:
            self.step.names.append(name)
            limits.check(len(self.step.names), limits.VARIABLES, "variables", place)
        return self.step.names.index(name)

    def continuous(self, line: Line) -> None:
        self.step.kinds |= dict.fromkeys(self.listed(line), "continuous")

    def ordinal(self, line: Line) -> None:
        self.step.kinds |= dict.fromkeys(self.listed(line), "ordinal")

    def missing(self, line: Line) -> None:
        if not (match := _CODES.match(line.text)):
            raise ModelError("MI takes codes and then variables, as in MI 8,9 A - C.", line.place)
        codes = value_ranges(line._replace(text=match[0]))
        for j in self.listed(line.rest(match.end())):
            self.step.missing.setdefault(j, []).extend(codes)

    def category_labels(self, line: Line) -> None:
        matches = list(_CATEGORY.finditer(line.text))
        if not matches or _CATEGORY.sub("", line.text[matches[0].start() :]).strip():
            raise ModelError("CL takes variables and then labels, as in CL A B 1=no 2=yes.", line.place)
        labels = {float(parse_number(match[1]) or 0): unquoted(match[2]) for match in matches}
        for j in self.listed(_split(line, matches[0])[0]):
            self.step.category_labels.setdefault(j, {}).update(labels)

    def new(self, line: Line) -> None:
        if not (match := re.match(rf"\s*({_NAME})\s*=(?=\s*\S)", line.text)) or "#" in line.text:
            raise ModelError("NE takes a name and an expression, as in NE AB = A*B.", line.place)
        formula = line.rest(match.end())
        tokens = tokenize(" " * formula.place.column + formula.text, line.place.line, line.place.file)
        cursor = Cursor(self.numbered(tokens, line.place.text))
        expression = parse_expression(cursor)
        if cursor.peek().kind != "end":
            raise ModelError("Expected +, -, *, / or ** here.", cursor.peek().place)
        self.step.operations.append(Compute(self.target(unquoted(match[1]), line.place), expression, line.place))

    def numbered(self, tokens: Sequence[Token], whole_line: str) -> list[Token]:
        """The tokens of an expression, with its variables named as `Compute` has them."""
        found = []
        for k, (kind, text, place) in enumerate(tokens):
            place = place._replace(text=whole_line)
            if kind == "name" and k + 1 < len(tokens) and tokens[k + 1].text == "(":
                text = text.lower()
            elif kind == "name" and text.upper() in RANDOM:
                text = f"{text.upper()}{k}"
            elif kind in ("name", "string"):
                kind = "name"
                text = str(self.number(text, place))
            found.append(Token(kind, text, place))
        return found

    def recode(self, line: Line) -> None:
        variables, rest = _split(line, _outside_quotes(r"\bOL\w*\s*=", line))
        old, new = _split(rest, _outside_quotes(r"\bNE\w*\s*=", rest))
        if not old.text.strip() or not new.text.strip():
            raise ModelError("RE takes variables and values, as in RE A B OLD=1-2,3 NEW=0,1.", line.place)
        ranges, values = value_ranges(old), value_ranges(new)
        if len(ranges) != len(values) or any(low != high for low, high in values):
            raise ModelError(f"NEW must give one value for each of the {len(ranges)} under OLD.", new.place)
        ordered = sorted(ranges)
        if any(later[0] <= earlier[1] for earlier, later in zip(ordered, ordered[1:])):
            raise ModelError("The values under OLD overlap. List each once.", old.place)
        rules = [(low, high, value) for (low, high), (value, _) in zip(ranges, values)]
        self.step.operations.append(Recode(self.listed(variables), rules))

    def select(self, line: Line) -> None:
        self.step.selected = list(dict.fromkeys([*(self.step.selected or ()), *self.listed(line)]))

    def select_cases(self, line: Line) -> None:
        self.cases(line, optional=False)

    def drop(self, line: Line) -> None:
        self.step.dropped.update(self.cases(line, optional=True))

    def cases(self, line: Line, optional: bool) -> list[int]:
        """Keep the cases that meet the conditions after a list of variables, and return those variables."""
        sign = _outside_quotes(r"(?=[<>=])", line)
        names, rest = _split(line, sign)
        by_number = names.text.strip().upper() == "CASE" and self.find(names.text.strip()) is None
        variables = [] if by_number else self.listed(names)
        conditions = []
        while match := _CONDITION.match(rest.text):
            conditions.append((match[1] or match[3].lower(), parse_number(match[2] or "0") or 0.0))
            rest = rest.rest(match.end())
        if rest.text.strip() or not conditions and (by_number or not optional):
            raise ModelError("Expected conditions such as = 1, or > 2 < 5, or CASE = ODD.", rest.place)
        if conditions and self.step.equations:
            raise ModelError("Select the cases before the first RG, so that all results use the same.", line.place)
        if conditions:
            self.step.operations.append(Select(variables, conditions, line.place))
        return variables

    def regression(self, line: Line) -> None:
        kept = _outside_quotes(r"\bRES?\s*=", line)
        line, residual = _split(line, kept)
        left, right = _split(line, _outside_quotes(r"\sON\s", line))
        two_stage = _outside_quotes(r"\sWITH(\s|$)", right)
        right, instruments = _split(right, two_stage)
        if not right.text.strip() or kept and not re.fullmatch(_NAME, residual.text.strip()):
            raise ModelError("RG takes the form RG Y ON X1 X2, then perhaps WITH Z1 Z2 and RES=name.", line.place)
        outcomes = self.listed(left)
        predictors = self.listed(right)
        given = self.listed(instruments) if two_stage else []
        if both := set(outcomes) & {*predictors, *given}:
            raise ModelError(f"{self.step.names[both.pop()]} is on both sides of ON. Remove it from one.", line.place)
        if kept and len(outcomes) > 1:
            raise ModelError("RES= keeps the residuals of one equation. Give each its own RG.", residual.place)
        target = self.target(unquoted(residual.text), residual.place) if kept else None
        self.step.operations += [Regress(outcome, predictors, given, target, line.place) for outcome in outcomes]
