"""The methods of a fit that draw it and write it up."""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import pandas as pd

from semcore.api.fit.curves import CurveMethods
from semcore.api.fit.solution import SolutionMethods
from semcore.data.files.write import write_file
from semcore.errors import OptionError, choice
from semcore.options import count_option, refuse_unknown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from semcore.api.diagram import Diagram
    from semcore.api.fit.scoring import Method
    from semcore.report.export import Table

Tabular: TypeAlias = str | pd.DataFrame | pd.Series
_TABLES = (
    "estimates",
    "standardized",
    "measures",
    "group_measures",
    "r_squared",
    "effects",
    "residuals",
    "modification_indices",
)


class PresentingMethods(SolutionMethods, CurveMethods):
    def summary(self, decimals: int | None = None) -> str:
        """A report to print: warnings first, then how the model was fitted, its fit and its estimates."""
        from semcore.report.text.summary import summary_text

        result = self._result
        output = self._program.output
        if self._printed is not None and decimals is None:
            return self._printed
        decimals = None if decimals is None else count_option("decimals", decimals, 0, 15)
        decimals = next(given for given in (decimals, output.decimals, 3) if given is not None)
        if not (output.matrices or output.sections):
            return summary_text(result, self.estimates, self._program.title, decimals)
        from semcore.report.text.lisrel import lisrel_summary

        return lisrel_summary(result, self.estimates, self._program.title, decimals, output)

    def _decimals(self, decimals: int | None) -> int:
        given = next(one for one in (decimals, self._program.output.decimals, 3) if one is not None)
        return count_option("decimals", given, 0, 12)

    def diagram(
        self,
        *,
        standardized: bool = False,
        group: Hashable = None,
        intercepts: bool = False,
        errors: bool = True,
        covariances: bool | None = None,
        decimals: int = 2,
        names: Mapping[str, str] | None = None,
        **unknown: Any,
    ) -> "Diagram":
        """The path diagram of one group, given by its label or its number from 1, with raw or standardized estimates.

        `intercepts` adds intercepts, means and thresholds, and `errors=False` leaves out errors and variances. The
        covariances of more than three observed predictors are left out unless `covariances=True`, and all are if it is
        False. `names` maps variables to the text to show for them.
        """
        from semcore.api.diagram import Diagram, checked_choices
        from semcore.options import group_number
        from semcore.report.diagram.graph import fitted_graph

        refuse_unknown(unknown, tuple(PresentingMethods.diagram.__kwdefaults__ or ()))
        result = self._result
        switches = {
            "standardized": standardized,
            "intercepts": intercepts,
            "errors": errors,
            "covariances": covariances,
        }
        choices = checked_choices(result.table, group_number(group, result.dataset.labels), names, decimals, **switches)
        return Diagram(fitted_graph(result, self.estimates, choices), self._inputs)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        standardized: bool = True,
        decimals: int | None = None,
    ) -> None:
        """Write one self-contained HTML page. `standardized` says which estimates its diagrams show."""
        from semcore.api.diagram import Diagram
        from semcore.options import check_switch, suffix_of
        from semcore.report.diagram.graph import Choices, fitted_graph
        from semcore.report.html.page import Contents, page_html

        suffix_of(path, ("html", "htm"), "a report")
        check_switch("standardized", standardized)
        result = self._result
        estimates = self.estimates

        def drawing(group: int) -> str:
            return Diagram(fitted_graph(result, estimates, Choices(group, standardized))).svg

        heading = self._program.title if title is None else str(title)
        digits = self._decimals(decimals)
        contents = Contents(
            result, estimates, heading, digits, standardized, drawing, self.residuals, self.modification_indices
        )
        write_file(path, page_html(contents), self._inputs)

    def _repr_html_(self) -> str:
        from semcore.report.html.page import notebook_html

        return notebook_html(self._result, self.estimates, self._program.title, self._decimals(None))

    def _exported(self, table: Tabular) -> "Table":
        from semcore.report.export import Table
        from semcore.report.naming import NOT_CONVERGED

        found = table
        if isinstance(table, str):
            found = getattr(self, name := choice("table", table, _TABLES))
            found = found() if callable(found) else found
            found = found.dropna().rename_axis("measure") if name == "measures" else found
        if isinstance(found, pd.Series):
            found = found.to_frame("value" if found.name is None else found.name)
        if not isinstance(found, pd.DataFrame):
            raise OptionError(
                f"table must be a DataFrame, a Series or one of {', '.join(_TABLES)}, not a {type(table).__name__}."
            )
        return Table.of(found, "" if self._result.converged else NOT_CONVERGED)

    def to_markdown(self, table: Tabular = "estimates", decimals: int | None = None) -> str:
        """One of this fit's tables by name, or any DataFrame, as a Markdown table."""
        from semcore.report.export import markdown_text

        return markdown_text(self._exported(table), self._decimals(decimals))

    def to_latex(self, table: Tabular = "estimates", decimals: int | None = None) -> str:
        """One of this fit's tables by name, or any DataFrame, as a LaTeX tabular for the booktabs package."""
        from semcore.report.export import latex_text

        return latex_text(self._exported(table), self._decimals(decimals))

    def export(
        self,
        path: str | os.PathLike[str],
        table: Tabular | Sequence[Tabular] | Mapping[str, Tabular] = "estimates",
        decimals: int | None = None,
    ) -> None:
        """Write tables to a .md, .tex or .xlsx file.

        `table` is the name of one of this fit's tables, any DataFrame, or a list or dict of these. In a workbook each
        gets a sheet, named by the dict's key.
        """
        from semcore.options import suffix_of
        from semcore.report.export import workbook_bytes

        kind = suffix_of(path, ("md", "tex", "xlsx"), "a table")
        if isinstance(table, Mapping):
            tables = {str(name): one for name, one in table.items()}
        else:
            listed = table if isinstance(table, list | tuple) else [table]
            tables = {one if isinstance(one, str) else f"table {k}": one for k, one in enumerate(listed, 1)}
        if not tables:
            raise OptionError("table is empty. Name at least one table to write, such as 'estimates'.")
        if kind == "xlsx":
            sheets = {name: self._exported(one) for name, one in tables.items()}
            write_file(path, workbook_bytes(sheets, self._decimals(decimals)), self._inputs)
        else:
            text_of = self.to_markdown if kind == "md" else self.to_latex
            write_file(path, "\n".join(text_of(one, decimals) for one in tables.values()), self._inputs)

    def plot_scores(
        self,
        data: Any = None,
        method: "Method | None" = None,
        *,
        against: "Method | None" = None,
        traits: str | Sequence[str] | None = None,
    ) -> "Figure":
        """The distribution of `scores` in each group or, with another method as `against`, the two in a scatter."""
        from semcore.api.fit.scoring import chosen_names
        from semcore.report.naming import group_title
        from semcore.report.plots import scores as plots

        result = self._result
        methods = [self._method(method)] + ([] if against is None else [self._method(against)])
        if len(set(methods)) < len(methods):
            raise OptionError(f"For this fit, both methods give {methods[0]} scores. Give two that differ.")
        scores = {name: self.scores(data, cast("Method", name)).reset_index(drop=True) for name in methods}
        chosen = chosen_names("latent variable", traits, list(scores[methods[0]]))
        first, *others = (frame[chosen] for frame in scores.values())
        membership = self._rows(data).membership
        groups = {group_title(result, g + 1): membership == g for g in range(result.table.n_groups)}
        if not others:
            return plots.score_distributions(first, methods[0], groups)
        return plots.score_comparison(dict(zip(methods, [first, *others])), first.corrwith(others[0]), groups)

    def plot_response_curves(
        self, items: str | Sequence[str] | None = None, trait: str | None = None, *, group: Hashable = None
    ) -> "Figure":
        """`response_curves` in one group, given by its label or its number from 1: a panel for each item and trait."""
        from semcore.options import group_number
        from semcore.report.naming import group_title
        from semcore.report.plots import curves as plots

        result = self._result
        curves = self.response_curves(items, trait)
        number = group_number(group, result.dataset.labels)
        caption = group_title(result, number) if result.table.n_groups > 1 else ""
        return plots.response_curves(curves[curves["group"] == number], caption)

    def plot_posterior(self, person: Hashable, trait: str | None = None, data: Any = None) -> "Figure":
        """`posterior`: what one person's responses say of each latent variable. `person` is a label in the index."""
        from semcore.report.plots import curves as plots

        return plots.posterior_densities(self.posterior(person, trait, data), f"Person {person}")
