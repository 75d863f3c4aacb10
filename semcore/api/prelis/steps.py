"""Run the steps of a PRELIS file."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from semcore.api.base import Immutable
from semcore.api.prelis.cases import Cases
from semcore.api.prelis.matrices import InputMatrices
from semcore.api.prelis.saving import Saver, raw_text
from semcore.api.regress import Regression
from semcore.data.files.saved_matrix import lower_triangle, matrix_text
from semcore.data.files.write import Run
from semcore.data.moments import Moments
from semcore.errors import SemError, listing, warn
from semcore.report.text.layout import heading, paragraph, warning_lines
from semcore.report.text.prelis import triangle_lines, variable_lines
from semcore.syntax.command_files.asymptotic import acov_text
from semcore.syntax.command_files.named_files import Files
from semcore.syntax.prelis.parser import parse
from semcore.syntax.prelis.step import Save, Step
from semcore.syntax.program import Context

_ESTIMATES = ("lhs", "op", "rhs", "group", "est", "se", "t", "pvalue", "ci_lower", "ci_upper", "std_all")
_TITLES = {"CM": "Covariances", "MM": "Moments about zero", "AM": "Augmented moments"}
_UNDECLARED = {
    True: "With at most 15 values they are taken to be ordinal, so their correlations are polychoric, not Pearson's.",
    False: "With more than 15 values they are taken to be continuous.",
}


class PrelisStep(Immutable):
    """The result of one step of a PRELIS file."""

    converged = True
    title: str
    warnings: tuple[str, ...]
    files: tuple[Path, ...]  # those written
    _data: pd.DataFrame
    _matrix: pd.DataFrame | None
    _regressions: tuple[Regression, ...]
    _n: int
    _report: str

    def __init__(self, **fields: Any) -> None:
        self.__dict__.update(fields)

    @property
    def data(self) -> pd.DataFrame:
        """The selected cases and variables, with NaN for missing values."""
        return self._data.copy()

    @property
    def matrix(self) -> pd.DataFrame | None:
        """The matrix that MA= asks for."""
        return None if self._matrix is None else self._matrix.copy()

    @property
    def estimates(self) -> pd.DataFrame:
        """The coefficients of each RG equation in turn, as `semcore.regress` gives them."""
        tables = [regression.estimates for regression in self._regressions]
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=list(_ESTIMATES))

    @property
    def measures(self) -> pd.Series:
        """Those of the last RG equation, or else the number of cases used."""
        return self._regressions[-1].measures if self._regressions else pd.Series({"ntotal": float(self._n)})

    def summary(self) -> str:
        """Warnings, the variables, the matrix, the equations, and the files written."""
        return "\n".join([*warning_lines(self.warnings), self._report])

    def __repr__(self) -> str:
        return self.summary()


class _Analysis:
    def __init__(self, step: Step) -> None:
        self.step = step
        self.cases = Cases(step)
        self.notes = [*step.notes, *self.cases.notes]
        self.names = [step.names[j] for j in step.kept]
        self.ordinal = [self.cases.is_ordinal(j) for j in step.kept]
        self.rows = self.cases.rows(step.kept)
        holes = np.isnan(self.rows)
        self.used = self.rows[~(holes.all(axis=1) if step.pairwise else holes.any(axis=1))]

    @cached_property
    def matrices(self) -> InputMatrices:
        return InputMatrices(self.used, self.names, self.ordinal)

    def frame(self) -> pd.DataFrame:
        frame = pd.DataFrame(self.rows, columns=self.names)
        frame.attrs["kinds"] = {self.step.names[j]: kind for j, kind in self.step.kinds.items() if j in self.step.kept}
        return frame

    def content(self, save: Save) -> str | pd.DataFrame:
        keyword = save.keyword
        step = self.step
        if keyword == "RA":
            is_table = save.path.suffix.lower() == ".psf"
            return self.frame() if is_table else raw_text(self.rows, step.width, step.decimals)
        if keyword in ("AC", "SV"):
            return acov_text(self.matrices.acov(str(step.matrix), diagonal=keyword == "SV"))
        if keyword in ("ME", "SD"):
            if any(self.ordinal):
                self.notes.append(f"For ordinal variables, {keyword}= saves the figures of their codes.")
            return matrix_text(self.matrices.mean if keyword == "ME" else self.matrices.sd)
        return matrix_text(lower_triangle(self.matrices.matrix(keyword)))

    def labelled_matrix(self) -> pd.DataFrame | None:
        if self.step.matrix is None:
            return None
        names = [*self.names, "CONST"] if self.step.matrix == "AM" else self.names
        return pd.DataFrame(self.matrices.matrix(self.step.matrix), names, names)

    def moments(self) -> Moments:
        """For the system file: correlations if they were asked for or a variable is ordinal, or else covariances."""
        matrices = self.matrices
        n = int(self.matrices.counts.min())
        if n < len(self.used):
            self.notes.append(f"Pairs of variables have from {n} to {len(self.used)} cases. The system file says {n}.")
        if self.step.matrix in ("KM", "PM") or any(self.ordinal):
            return Moments(matrices.matrix("KM"), n, None, self.names)
        return Moments(matrices.matrix("CM"), n, matrices.mean, self.names)

    def note_kinds(self, with_matrix: bool) -> None:
        """Warn where a result depends on a kind of variable that was not declared, or does not heed it."""
        step = self.step
        undeclared = [j for j in step.kept if with_matrix and j not in step.kinds]
        for ordinal, what in _UNDECLARED.items():
            if chosen := [step.names[j] for j in undeclared if self.cases.is_ordinal(j) == ordinal]:
                self.notes.append(f"Neither CO nor OR names {listing(chosen)}. {what}")
        if with_matrix and any(self.ordinal):
            self.notes += self.matrices.polychoric.notes()
        if coded := [step.names[each.outcome] for each in step.equations if self.cases.is_ordinal(each.outcome)]:
            self.notes.append(f"RG uses least squares on the codes of the ordinal {listing(dict.fromkeys(coded))}.")

    def variables(self) -> pd.DataFrame:
        used = pd.DataFrame(self.used, columns=self.names)
        with np.errstate(all="ignore"):
            figures = {"mean": used.mean(), "sd": used.std(), "min": used.min(), "max": used.max()}
        kinds = ["ordinal" if ordinal else "continuous" for ordinal in self.ordinal]
        return pd.DataFrame({"kind": kinds, "missing": np.isnan(self.rows).sum(axis=0), **figures}, index=self.names)

    def frequencies(self) -> dict[str, dict[str, int]]:
        found = {}
        for j, values, ordinal in zip(self.step.kept, self.used.T, self.ordinal):
            labels = self.step.category_labels.get(j, {})
            if ordinal and (seen := values[~np.isnan(values)]).size:
                counted = zip(*np.unique(seen, return_counts=True))
                found[self.step.names[j]] = {f"{code:g} {labels.get(code, '')}".strip(): n for code, n in counted}
        return found

    def report(self, matrix: pd.DataFrame | None, regressions: list[Regression], written: list[Path]) -> str:
        step = self.step
        decimals = next(k for k in (step.printed_decimals, step.decimals, 3) if k is not None)
        deletion = "pairwise" if step.pairwise else "listwise"
        lines = [step.title, ""] if step.title else []
        lines.append(f"Cases: {len(step.values)} read, {len(self.rows)} selected, {len(self.used)} used ({deletion})")
        lines += variable_lines(self.variables(), self.frequencies(), decimals)
        if matrix is not None:
            mixed = "Polychoric" if all(self.ordinal) else "Polychoric, polyserial and Pearson"
            title = _TITLES.get(str(step.matrix), f"{mixed if any(self.ordinal) else 'Pearson'} correlations")
            lines += triangle_lines(title, matrix, decimals)
        for operation, regression in zip(step.equations, regressions):
            instruments = listing(step.names[j] for j in operation.instruments)
            lines += heading(f"Two-stage least squares, with {instruments}" if instruments else "Least squares")
            lines.append(regression.summary())
        if written:
            lines += ["", *paragraph(listing(path.name for path in written), "Saved: ")]
        return "\n".join(lines)


def _result(step: Step, saver: Saver) -> PrelisStep:
    analysis = _Analysis(step)
    matrix = analysis.labelled_matrix()
    contents = [(save, analysis.content(save)) for save in step.saves]
    written = saver.save(contents)
    with_matrix = matrix is not None
    if matrix is not None or any(isinstance(content, pd.DataFrame) for _, content in contents):
        try:
            written.append(saver.add_group(analysis.moments()))
            with_matrix = True
        except SemError as error:  # the system file was not asked for, so the step stands without it
            stale = " The file of that name is from an earlier run or step." if saver.system_file.exists() else ""
            analysis.notes.append(f"{saver.system_file.name} is not written. {error}{stale}")
    analysis.note_kinds(with_matrix)
    regressions = [Regression(each) for each in analysis.cases.equations]
    notes = tuple(dict.fromkeys(analysis.notes))
    for note in notes:
        warn(note)
    return PrelisStep(
        title=step.title,
        warnings=notes,
        files=tuple(written),
        _data=pd.DataFrame(analysis.rows, columns=analysis.names),
        _matrix=matrix,
        _regressions=tuple(regressions),
        _n=len(analysis.used),
        _report=analysis.report(matrix, regressions, written),
    )


def run_prelis(text: str, context: Context, whole: Run) -> Iterator[PrelisStep]:
    """The result of each step in turn."""
    files = Files(context.folder)
    saver = Saver(files, context.file, whole)
    for step in parse(text, files, context.file):
        yield _result(step, saver)
