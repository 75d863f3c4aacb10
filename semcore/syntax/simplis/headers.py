"""The headers of SIMPLIS, and the titles that must be told from them."""

import difflib
import re
from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import NamedTuple

from semcore.errors import ModelError, suggestion
from semcore.syntax.command_files import blocks
from semcore.syntax.command_files.lines import Line, Lines
from semcore.syntax.simplis.sentences import is_command, is_sentence

# Each kind of header: its usual spelling, and a pattern for all.
_HEADERS = {
    "observed": ("Observed Variables", "Observed Variables?|Labels"),
    "latent": ("Latent Variables", "(?:Latent|Unobserved) Variables?"),
    "covariance": ("Covariance Matrix", "Covariance Matrix|Covariances"),
    "correlation": ("Correlation Matrix", "Correlation Matrix|Correlations"),
    "means": ("Means", "Means"),
    "deviations": ("Standard Deviations", "Standard Deviations?"),
    "raw": ("Raw Data", "Raw Data"),
    "system": ("System File", "System File"),
    "acov": ("Asymptotic Covariance Matrix", "Asymptotic Covariances?(?: Matrix)?"),
    "avar": ("Asymptotic Variances", "Asymptotic Variances"),
    "size": ("Sample Size", "Sample Size"),
    "missing": ("Missing Value Code", "Missing Value Code"),
    "reorder": ("Reorder Variables", "Reorder Variables"),
    "model": ("Relationships", "Relationships?|Relations|Equations?|Paths"),
    "method": ("Method of Estimation", "Method(?: of Estimation)?"),
    "robust": ("Robust Estimation", "Robust Estimation"),
    "standardized": ("Analyze Correlations", "Analy[sz]e Correlations"),
    "decimals": ("Number of Decimals", "Number of Decimals?"),
    "iterations": ("Iterations", "(?:Number of )?Iterations"),
    "options": ("Options", "Options?"),
    "matrices": ("LISREL Output", "LISREL Output"),
    "residuals": ("Print Residuals", "Print Residuals?"),
    "wide": ("Wide Print", "Wide Print"),
    "admissibility": ("Admissibility Check", "Admissibility Check"),
    "sigma": ("Save Sigma", "Save Sigma"),
    "scores": ("PSFfile", r"[PL]SF\s*file"),
    "diagram": ("Path Diagram", "Path Diagram|PathDiagram"),
    "end": ("End of Problem", "End (?:of )?(?:Problems?|Program)"),
    "group": ("Group", "Group"),
}
_SPELLINGS = "|".join(f"(?P<{kind}>{pattern})" for kind, (_, pattern) in _HEADERS.items()).replace(" ", r"[\s-]+")
_HEADER = re.compile(rf"\s*(?:{_SPELLINGS})(?![^\W\d]|(?<!group)\d|\.\w)\s*[:=]?\s*", re.I)
_FROM_FILE = re.compile(r"(?:from|in)\s+file\b(?![.\\/])\s*[:=]?\s*|from\s+(?=\S+\.\S+$|['\"])|file\s*=\s*", re.I)
_REWIND = re.compile(r"\s+rewind\s*$", re.I)
_SETTINGS = ("size", "missing", "decimals", "iterations")
METHODS = {
    "ML": "Maximum Likelihood",
    "GLS": "Generalized Least Squares",
    "ULS": "Unweighted Least Squares",
    "WLS": "Weighted Least Squares",
    "DWLS": "Diagonally Weighted Least Squares",
    "TSLS": "Two Stage Least Squares",
    "IV": "Instrumental Variables",
    "MLM": "Robust Maximum Likelihood",
}


class Header(NamedTuple):
    kind: str
    rest: Line

    @property
    def file(self) -> Line | None:
        """The name after "from File"."""
        match = _FROM_FILE.match(self.rest.text)
        return self.rest._replace(text=_REWIND.sub("", self.rest.text)).rest(match.end()) if match else None

    @property
    def rewinds(self) -> bool:
        """Whether the file is to be rewound after this read."""
        return self.file is not None and _REWIND.search(self.rest.text) is not None

    @property
    def spelling(self) -> str:
        return _HEADERS[self.kind][0]


def header_of(line: Line) -> Header | None:
    match = _HEADER.match(line.text)
    return None if match is None else Header(str(match.lastgroup), line.rest(match.end()))


def opens(line: Line) -> bool:
    """Whether a line is sure to end the title."""
    header = header_of(line)
    return header is not None and (header.kind in ("observed", "system") or header.kind == "raw" and bool(header.file))


def ends(line: Line) -> bool:
    return (header := header_of(line)) is not None and header.kind == "end"


def problem_ahead(lines: Lines) -> Iterator[Line]:
    """The lines still to come in this problem."""
    return takewhile(lambda line: not ends(line), lines.ahead())


def nearest_header(line: Line, cutoff: float) -> str | None:
    """The header that a line may be a misspelling of."""
    words = re.findall(r"[a-z]+", line.text[:200].lower())

    def likeness(spelling: str) -> float:
        return difflib.SequenceMatcher(None, " ".join(words[: len(spelling.split())]), spelling.lower()).ratio()

    nearest = max((spelling for spelling, _ in _HEADERS.values()), key=likeness)
    return nearest if likeness(nearest) >= cutoff else None


def method_in(text: str) -> str | None:
    spoken = " ".join(text.replace("-", " ").lower().replace("ised", "ized").split())
    return next((short for short, name in METHODS.items() if spoken in (short.lower(), name.lower())), None)


def method_of(line: Line) -> str:
    if method := method_in(line.text):
        return method
    hint = suggestion(line.text, METHODS.values()) or f" The methods are {', '.join(METHODS.values())}."
    raise ModelError(f"There is no method {line.text.strip()!r}.{hint}", line.stripped().place)


def read_title(lines: Lines, columns: Sequence[str]) -> list[str]:
    """The lines before the first command. `columns` are those of data that are given apart from the text."""
    has_opener = any(map(opens, problem_ahead(lines)))
    title = []
    while (line := lines.peek()) is not None and not opens(line):
        if has_opener and _is_early_command(line):
            break
        if not has_opener and (header_of(line) or _is_model(line, lines, columns)):
            break
        title.append(lines.take().text.strip())
    return title


def read_group_title(lines: Lines) -> list[str]:
    """A later group's title may run on, over lines that cannot be meant as commands."""
    title = []
    while (line := lines.peek()) is not None and not (header_of(line) or is_sentence(line) or blocks.numeric(line)):
        if nearest_header(line, 0.8):
            break
        title.append(lines.take().text.strip())
    return title


def _is_early_command(line: Line) -> bool:
    """Before Observed Variables, a line that starts like a header is a title unless it is plainly a command."""
    header = header_of(line)
    if header is None:
        return False
    marked = line.text[: header.rest.place.column - line.place.column].rstrip()[-1] in ":="
    return (
        header.kind == "group"
        or header.file is not None
        or (header.kind in _SETTINGS and blocks.numeric(header.rest))
        or (header.kind == "method" and method_in(header.rest.text) is not None)
        or (header.kind in ("latent", "options", "matrices") and marked)
    )


def _is_model(line: Line, lines: Lines, columns: Sequence[str]) -> bool:
    """Where nothing marks the end of the title, a line with `=` is a title only if its names occur nowhere else."""
    if not is_sentence(line):
        return False
    following = list(problem_ahead(lines))[1:]
    if is_command(line) or not following or header_of(following[0]) is None:
        return True
    words = re.findall(r"[^\s=+*>:,'-]+", line.text)
    latent = [header.rest.text for header in map(header_of, following) if header and header.kind == "latent"]
    return not {*columns, *" ".join(latent).split()}.isdisjoint(words)
