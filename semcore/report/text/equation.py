"""A regression as LISREL prints it: the equation, with standard errors and t-values beneath."""

import pandas as pd

from semcore.inference.regression import Equation
from semcore.report.text.layout import WIDTH, paragraph, probability, table

_BIAS = (
    "If these variables are latent scores, the coefficient of a product is biased toward zero and its interval is "
    'too narrow. semcore.fit estimates it consistently with interaction="lms" or "corrected".'
)


def _short(value: float) -> str:
    return f"{value:#.4g}".rstrip(".") if abs(value) >= 0.1 or abs(value) < 1e-3 else f"{value:.4f}"


def equation_text(equation: Equation, estimates: pd.DataFrame) -> str:
    columns = []
    for k, row in enumerate(estimates.itertuples()):
        sign = "-" if row.est < 0 else "+"
        term = f"= {_short(row.est)}" if k == 0 else f"{sign} {_short(abs(row.est))}*{row.rhs}"
        columns.append([term, f" ({_short(row.se)})", f"  {row.t:.3f}", f"  {probability(row.pvalue)}"])
    columns.append(["+ Error", "", "", ""])
    lines: list[str] = []
    while columns:
        shown = [["" if lines else equation.outcome, "SE", "t", "p"], columns.pop(0)]
        while columns and sum(max(map(len, column)) + 2 for column in (*shown, columns[0])) < WIDTH:
            shown.append(columns.pop(0))
        lines += [*table(zip(*shown), left=len(shown), indent=0), ""]
    lines.append(
        f"Error variance {_short(equation.error_variance)} on {equation.df} df, R-squared {equation.r_squared:.3f}"
    )
    lines.append(f"Rows: {equation.n_read} read, {equation.n} used, {equation.n_read - equation.n} dropped")
    return "\n".join(lines + (["", *paragraph(_BIAS, "Note: ")] if equation.has_products else []))
