"""The keywords of LISREL's OU command, which SIMPLIS takes after `Options` and `LISREL Output`."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

from semcore.errors import ModelError, Place, listing
from semcore.model.lisrel_form import MATRICES
from semcore.syntax.command_files.fortran import parse_number
from semcore.syntax.command_files.lines import Line, unquoted
from semcore.syntax.command_files.named_files import Files
from semcore.syntax.program import Output

_KEYWORD = re.compile(r"""([^\s=,]+)(?:\s*=\s*('[^']*'|"[^"]*"|[^\s,]*))?""")
_METHODS = {"ML": "ML", "GL": "GLS", "UL": "ULS", "WL": "WLS", "DW": "DWLS", "TS": "TSLS", "IV": "IV"}
_ALL = ("SS", "SC", "EF", "RS", "MI", "FS", "VA", "PC")
_SECTIONS = {name: (name,) for name in _ALL} | {"MR": ("RS", "EF", "VA"), "AL": _ALL}
_SAVED = (*MATRICES, "SI", "MA", "RM", "PV", "SV", "TV", "EC")
_ALWAYS = ("SE", "TV", "NS", "SO", "WP", "TO", "XI", "PT")  # what is always so, or only sets LISREL's own pages
_NUMBERS = ("EP", "TM", "NP", "XO")  # tolerance, time limit and pages: estimates converge fully, and print once
_REFUSED = {
    "RO": "the ridge option changes the matrix that is analysed. Correct the matrix, or use ME=UL",
    "RC": "a ridge constant changes the matrix that is analysed. Correct the matrix, or use ME=UL",
    "AM": "parameters are not freed automatically. Write MI, and free those that make sense with FR",
    "SL": "it belongs to automatic modification. Write MI, and free the parameters that make sense with FR",
    "RP": "a problem is run once. For repeated samples use semcore.simulate or fit.bootstrap",
    "GF": "LISREL's file of fit measures is not written. Use fit.measures, or --json on the command line",
    "FT": "LISREL's file of fit measures is not written. Use fit.measures, or --json on the command line",
    "FD": "first derivatives are not printed. Write MI for the modification indices made from them",
}


@dataclass
class Requests:
    """The options and output asked for so far."""

    options: dict[str, Any] = field(default_factory=dict)
    output: Output = Output()
    suppressed: set[str] = field(default_factory=set)

    def add_sections(self, *sections: str) -> None:
        self.output = replace(self.output, sections=(self.output.sections | set(sections)) - self.suppressed)


def whole_number(text: str, what: str, place: Place, least: int = 0, most: int = 10**12) -> int:
    if not re.fullmatch(r"[+-]?[0-9]{1,15}\.?0*", text.strip()) or not least <= int(float(text)) <= most:
        span = f"of at least {least}" if most >= 10**12 else f"from {least} to {most}"
        raise ModelError(f"{what} must be a whole number {span}, not {text.strip()!r}.", place)
    return int(float(text))


def read_keywords(line: Line, requests: Requests, files: Files, group: int) -> None:
    """Add one line of keywords, which count by their first two letters."""
    for match in _KEYWORD.finditer(line.text):
        key = match[1].upper()[:2]
        value = match[2]
        place = line.at(*match.span())
        if key in _REFUSED and (key, value) != ("RP", "1"):
            raise ModelError(f"The output option {key} is not supported: {_REFUSED[key]}.", place)
        if value is not None and key != "RP":
            _set(key, value, place, requests, files, group)
        elif key in _SECTIONS:
            requests.add_sections(*_SECTIONS[key])
        elif key in _METHODS:  # as LISREL VI wrote it
            requests.options["estimator"] = _METHODS[key]
        elif key == "XM":
            requests.suppressed.add("MI")
            requests.add_sections()
        elif key not in (*_ALWAYS, "RP"):
            valued = key in ("ME", "ND", "IT", "AD", "DF", *_NUMBERS, *_SAVED)
            hint = f"It needs a value: {key}=..." if valued else f"The usual ones are {listing(_ALL)}."
            raise ModelError(f"There is no output option {match[0]!r}. {hint}", place)


def _set(key: str, value: str, place: Place, requests: Requests, files: Files, group: int) -> None:
    if key == "ME":
        if value.upper()[:2] not in _METHODS:
            raise ModelError(f"There is no method {value!r}. The methods are {listing(_METHODS.values())}.", place)
        requests.options["estimator"] = _METHODS[value.upper()[:2]]
    elif key == "ND":
        requests.output = replace(requests.output, decimals=whole_number(value, "ND", place, 0, 12))
    elif key == "IT":
        requests.options["max_iterations"] = whole_number(value, "IT", place, 1)
    elif key == "DF":
        requests.options["extra_df"] = whole_number(value, "DF", place, -(10**6), 10**6)
    elif key == "AD":
        if value.upper()[:2] not in ("OF", "ON"):
            whole_number(value, "AD, unless it is OFF,", place)
    elif key in _NUMBERS:
        if parse_number(value) is None:
            raise ModelError(f"{key} takes a number, not {value!r}.", place)
    elif key in _SAVED:
        if not unquoted(value) or not value.isprintable():
            raise ModelError(f"{key}= needs the name of the file to save in.", place)
        if key == "MA" and value.upper() in ("CM", "KM", "PM", "MM", "AM"):
            files.notes.append(
                f"{place}: here MA={value} saves the matrix analysed in a file called {value}, and does not choose it. "
                "The DA line does that, or in SIMPLIS the kind of data given."
            )
        path = files.locate(value)
        requests.output = replace(requests.output, saves=(*requests.output.saves, (key, path, group)))
    else:
        raise ModelError(f"There is no output option {key}= with a value. Check its spelling.", place)
