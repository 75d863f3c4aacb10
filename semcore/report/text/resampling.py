"""Text reports of bootstraps and power analyses."""

from collections.abc import Mapping, Sequence

import pandas as pd

from semcore.report.text.layout import heading, number, table, warning_lines
from semcore.report.text.summary import parameter_name


def parameter_lines(frame: pd.DataFrame, columns: Mapping[str, str], decimals: int) -> list[str]:
    """Some columns of a table of parameters, under other headings."""
    rows = [["", *columns.values()]]
    several = frame["group"].max() > 1
    for row in frame.to_dict("records"):
        name = parameter_name(row["lhs"], row["op"], row["rhs"])
        if several and row["group"]:
            name += f" (group {row['group']})"
        rows.append([name, *(number(row[column], decimals) for column in columns)])
    return table(rows)


def bootstrap_text(
    notes: Sequence[str],
    counts: tuple[int, int, int],
    level: float,
    test: pd.Series | None,
    tables: Mapping[str, pd.DataFrame],
    decimals: int,
) -> str:
    lines = warning_lines(notes)
    lines.append("Bootstrap of {} samples: {} failed and are left out, {} are improper and are kept".format(*counts))
    if test is not None:
        lines.append(
            f"Bollen-Stine test: chi-square {test['chisq']:.3f}, p = {test['pvalue']:.3f} "
            f"({test['failed']:.0f} of its samples failed, {test['improper']:.0f} are improper)"
        )
    columns = {"est": "Estimate", "se": "SE", "bias": "Bias", "ci_lower": "Percentile", "ci_upper": "to"}
    columns |= {"bca_lower": "BCa", "bca_upper": "to"}
    for title, frame in tables.items():
        shown = frame["free"] | (frame["op"] == ":=")
        if title != "Estimates":
            shown |= frame["se"] > 0
        lines += heading(f"{title}, with {level * 100:g}% intervals") + parameter_lines(frame[shown], columns, decimals)
    return "\n".join(lines)


_METHODS = {"rmsea": "RMSEA", "satorra_saris": "Satorra and Saris's method", "monte_carlo": "Monte Carlo"}
_POWER_COLUMNS = {"true": "True", "est": "Value", "bias": "Bias", "sd": "SD", "se": "SE", "coverage": "Coverage"}
_POWER_MEASURES = {
    "replications": "Replications",
    "converged": "Share converged",
    "improper": "Share improper",
    "df": "Degrees of freedom",
    "noncentrality": "Noncentrality",
    "fit_rejected": "Test of fit rejects",
}


def power_text(
    method: str,
    n: int | tuple[int, ...],
    power: float,
    alpha: float,
    test: str,
    estimates: pd.DataFrame | None,
    measures: pd.Series | None,
    decimals: int,
) -> str:
    lines = [f"Power by {_METHODS[method]}, with n = {n} in each group and alpha = {alpha:g}"]
    lines.append(f"Power of {test}: {number(power, decimals)}")
    if measures is not None:
        whole = ("replications", "df")
        lines += table(
            [_POWER_MEASURES[name], number(value, 0 if name in whole else decimals)] for name, value in measures.items()
        )
    if estimates is not None:
        columns = {name: title for name, title in (_POWER_COLUMNS | {"power": "Power"}).items() if name in estimates}
        lines += heading("Parameters") + parameter_lines(estimates, columns, decimals)
    return "\n".join(lines)
