"""The commands, their flags and their exit statuses."""

import argparse
import os
from pathlib import Path
from typing import Any

from semcore.version import __version__

NO_SOLUTION = 1
BAD_INPUT = 2
_EXITS = "Exit status: 0 on success, 1 if there is no converged solution, 2 for bad input."


def _path(text: str) -> Path:
    """No shell expands ~ in --save=~/fit.json, and that of Windows never does."""
    return Path(os.path.expanduser(text))


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _numbers(text: str) -> list[int]:
    return [int(number) for number in _names(text)]


def _ordered(text: str) -> list[str] | bool:
    return True if text.lower() == "all" else _names(text)


def _data_flags(command: argparse.ArgumentParser) -> None:
    flags = command.add_argument_group("data")
    flags.add_argument("--data", type=_path, metavar="FILE", help="a table: CSV, text, Excel, SPSS, Stata or Parquet")
    flags.add_argument("--sep", help="the separator, if the file leaves it in doubt")
    flags.add_argument("--decimal", help="the decimal mark, likewise")
    flags.add_argument("--thousands", help="the mark between thousands, likewise")
    flags.add_argument("--names", type=_names, metavar="A,B", help="the columns of a file without a header")
    flags.add_argument("--header-line", type=int, metavar="N", help="the line that has the names")
    flags.add_argument("--skip-lines", type=_numbers, metavar="M,N", help="lines to leave out")
    flags.add_argument("--encoding", help="the encoding, likewise")
    flags.add_argument("--sheet", help="the sheet of a workbook")
    flags.add_argument(
        "--missing-codes", type=_names, metavar="A,B", help="values that mean missing: --missing-codes=-99"
    )
    flags.add_argument("--syntax", choices=("lavaan", "simplis", "lisrel"), help="the language, if it is misjudged")


def _model_flags(command: argparse.ArgumentParser) -> None:
    flags = command.add_argument_group("model")
    flags.add_argument("--group", metavar="COLUMN", help="fit the groups of this column together")
    flags.add_argument("--group-equal", type=_names, metavar="A,B", help="loadings, intercepts, residuals, ...")
    flags.add_argument("--group-partial", type=_names, metavar="A,B", help="exceptions, such as 'x3 ~ 1'")
    flags.add_argument("--meanstructure", action="store_const", const=True, help="model the means")
    flags.add_argument("--std-lv", action="store_const", const=True, help="fix latent variances, not first loadings")
    flags.add_argument("--orthogonal", action="store_const", const=True, help="leave latent variables uncorrelated")
    flags.add_argument("--random-x", action="store_const", const=False, dest="fixed_x", help="model the predictors too")
    flags.add_argument("--growth", action="store_const", const=True, help="use the defaults of a growth model")


def _result_flags(command: argparse.ArgumentParser) -> Any:
    """Returns the group, for a command to add its own flags to."""
    flags = command.add_argument_group("output")
    flags.add_argument("--json", action="store_true", help="print JSON in place of text")
    flags.add_argument("--scores", type=_path, metavar="OUT.csv", help="write the latent variable scores")
    return flags


def _run(command: argparse.ArgumentParser) -> None:
    command.add_argument("files", nargs="+", type=_path, metavar="FILE", help="lavaan, SIMPLIS, LISREL or PRELIS text")
    _data_flags(command)
    _model_flags(command)
    flags = command.add_argument_group("estimation")
    flags.add_argument("--estimator", help="ML, MLM, MLR, GLS, ULS, WLS, DWLS, WLSMV, ULSMV, MML, TSLS or IV")
    flags.add_argument("--ordered", type=_ordered, metavar="A,B", help="the ordinal items, or 'all'")
    flags.add_argument("--group-label", type=_names, metavar="A,B", help="the groups to use, in order")
    for name, choices in {
        "missing": ("listwise", "fiml"),
        "convention": ("lavaan", "lisrel"),
        "likelihood": ("normal", "wishart"),
        "information": ("expected", "observed"),
        "se": ("standard", "robust", "none"),
        "parameterization": ("delta", "theta"),
        "interaction": ("lms", "corrected", "scores", "product"),
        "unidentified": ("error", "warn"),
    }.items():
        flags.add_argument(f"--{name}", choices=choices)
    flags.add_argument("--max-iterations", type=int, metavar="N")
    flags = _result_flags(command)
    flags.add_argument("--scores-method", metavar="NAME", help="joreskog, regression, bartlett, sum, eap or map")
    flags.add_argument("--report", type=_path, metavar="OUT.html", help="write a report with a path diagram")
    flags.add_argument("--diagram", type=_path, metavar="OUT.svg", help="write the diagram: .svg, .dot, .png or .pdf")
    flags.add_argument("--save", type=_path, metavar="OUT.json", help="save the fit, for semcore.load")


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="semcore", description="Structural equation modelling.", epilog=_EXITS)
    top.add_argument("--version", action="version", version=f"semcore {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=text, description=text.capitalize() + ".", epilog=_EXITS, allow_abbrev=False
        )

    _run(add("run", "fit the models in command files"))

    check = add("check", "count df and test identification, without data")
    check.add_argument("file", type=_path, metavar="FILE")
    check.add_argument("--groups", type=int, metavar="N", help="the number of groups, without data")
    check.add_argument("--diagram", type=_path, metavar="OUT.svg", help="write the path diagram")
    check.add_argument("--json", action="store_true", help="print JSON in place of text")
    _data_flags(check)
    _model_flags(check)

    sample = add("sample", "run a Bayesian path analysis")
    sample.add_argument("file", type=_path, metavar="FILE")
    _data_flags(sample)
    flags = sample.add_argument_group("sampling")
    flags.add_argument("--ordered", type=_ordered, metavar="A,B", help="the ordinal items, or 'all'")
    flags.add_argument("--draws", type=int, metavar="N", help="kept in each chain")
    flags.add_argument("--warmup", type=int, metavar="N", help="discarded first")
    flags.add_argument("--chains", type=int, metavar="N")
    flags.add_argument("--seed", type=int, metavar="N")
    flags.add_argument("--scheme", help="'conditional' for Lenk's own sampler")
    flags.add_argument("--cutpoints", help="'shared' by the items of a scale, or for each 'item'")
    flags.add_argument("--n-jobs", type=int, metavar="N", help="processes to run the chains on")
    _result_flags(sample)

    translate = add("translate", "rewrite a model in another language")
    translate.add_argument("file", type=_path, metavar="FILE")
    translate.add_argument("--to", required=True, choices=("lavaan", "simplis"))
    return top
