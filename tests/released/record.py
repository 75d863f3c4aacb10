"""What a release promises, written down from the release itself.

    PYTHONPATH=RELEASE_CHECKOUT python tests/released/record.py FOLDER

It writes the public interface, a saved fit of every kind, what each of those gave when loaded, and the system files.
A release's folder under tests/fixtures/released/ is written once and never again.
"""

import argparse
import inspect
import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import semcore
from semcore.cli.arguments import parser

TWO = "visual =~ x1 + x2 + x3\ntextual =~ x4 + x5 + x6"
PRODUCT = TWO + "\nx9 ~ visual + textual + visual:textual"
CONSTRAINED = "F =~ x4 + a*x5 + b*x6 + c*x1\nx1 ~~ v*x1\nratio := a / b\na == b^2\nv > 0.1"
SIMPLIS = "Two abilities\nLatent Variables F G\nx1 - x3 = F\nx4 - x6 = G\nG = F\nLISREL Output: SC RS MI ND=4"
LISREL = """One factor
DA NI=4 NO=200
LA
x1 x2 x3 x4
CM
1 .5 1 .4 .45 1 .3 .35 .3 1
MO NX=4 NK=1 LX=FR PH=ST
OU"""
PRELIS = "Pupils\nDA NI=3\nLA\nx1 x2 x3\nRA=rows.dat\nCO ALL\nRG x3 ON x1 x2\nOU MA=CM RA=rows.psf"
SCALAR = {"group": "school", "group_equal": ["loadings", "intercepts"]}

# Each kind of fit: its model, its data and its options.
KINDS = {
    "ml": (TWO, "complete", {}),
    "moments": (TWO, "moments", {}),
    "groups": (TWO, "complete", SCALAR),
    "covariates": (TWO + "\nvisual ~ x9", "complete", {"std_lv": True}),
    "constraints": (CONSTRAINED, "complete", {}),
    "observed_product": ("x3 ~ x1 + x2 + x1:x2", "complete", {}),
    "unidentified": ("F =~ NA*x1 + x2 + x3 + x9", "complete", {"unidentified": "warn"}),
    "unconverged": (TWO, "complete", {"max_iterations": 1}),
    "no_errors": (TWO, "complete", {"se": "none"}),
    "fiml": (TWO, "incomplete", {"missing": "fiml"}),
    "fiml_mlr": (TWO, "incomplete", {"missing": "fiml", "estimator": "MLR"}),
    **{name.lower(): (TWO, "complete", {"estimator": name}) for name in ("MLM", "MLR", "GLS", "ULS", "ULSMV", "DWLS")},
    **{name.lower(): (TWO, "complete", {"estimator": name}) for name in ("WLS", "TSLS", "IV")},
    "ordinal_wlsmv": (TWO, "ordinal", {"ordered": True}),
    "ordinal_theta": (TWO, "ordinal", {"ordered": True, "parameterization": "theta", **SCALAR}),
    "ordinal_wls": (TWO, "ordinal", {"ordered": True, "estimator": "WLS"}),
    "ordinal_text": ("F =~ x4 + x5 + x6", "words", {}),
    "ordinal_intervals": ("F =~ x4 + x5 + x6", "intervals", {}),
    "mml": ("F =~ x4 + x5 + x6", "ordinal", {"ordered": True, "estimator": "MML"}),
    "lms_mlr": (PRODUCT, "complete", {"estimator": "MLR"}),
    **{name: (PRODUCT, "complete", {"interaction": name}) for name in ("lms", "corrected", "scores", "product")},
    "simplis": (SIMPLIS, "complete", {}),
    "lisrel": (LISREL, None, {}),
}


def rows_of(kind):
    """Holzinger and Swineford's pupils, changed as the kind says."""
    pupils = semcore.datasets.holzinger()
    tests = [f"x{k}" for k in range(1, 7)]
    if kind == "incomplete":
        pupils[tests] = pupils[tests].mask(np.arange(301 * 6).reshape(301, 6) % 13 == 0)
    labels = {"ordinal": False, "words": ["low", "middling", "high"], "intervals": None}
    if kind in labels:
        pupils = pupils.assign(**{name: pd.qcut(pupils[name], 3, labels=labels[kind]) for name in tests})
    return pupils


def fitted(name):
    model, kind, options = KINDS[name]
    data = rows_of(kind) if kind else None
    if kind == "moments":
        data = data.filter(like="x").drop(columns="sex")
        data = semcore.Moments(data.cov(), len(data))
    return semcore.fit(model, data, **options)


def numbers_of(loaded, name):
    """Each table that a loaded fit gives without a refusal, as rows of numbers."""
    rows = rows_of(KINDS[name][1]).iloc[::75]
    tables = {
        "estimates": lambda: loaded.estimates,
        "measures": lambda: loaded.measures.dropna().to_frame(),
        "r_squared": lambda: loaded.r_squared,
        "standardized": loaded.standardized,
        "effects": loaded.effects,
        "residuals": loaded.residuals,
        "modification_indices": lambda: loaded.modification_indices().head(3),
        "scores": lambda: loaded.scores(rows),
    }
    found = {}
    for title, table in tables.items():
        try:
            numbers = table().select_dtypes(float)
        except semcore.SemError:
            continue
        found[title] = json.loads(numbers.filter(regex="^(?!z$|pvalue$|ci_)").to_json(double_precision=7))
    return found


def run_prelis(folder):
    rows_of("complete")[["x1", "x2", "x3"]].head(20).to_csv(folder / "rows.dat", sep=" ", header=False, index=False)
    (folder / "rows.pr2").write_text(PRELIS)
    return semcore.run(folder / "rows.pr2")[0]


def results(folder):
    """One of each thing that a public function returns."""
    pupils, linear = rows_of("complete"), fitted("groups")
    return {
        "Fit": linear,
        "Fit, robust": fitted("mlr"),
        "Fit, ordinal": fitted("ordinal_wlsmv"),
        "Fit, product": fitted("lms"),
        "Fit, regression": semcore.fit(TWO + "\ntextual ~ visual", pupils),
        "Bootstrap": linear.bootstrap(20, seed=1),
        "Diagram": linear.diagram(),
        "PlausibleValues": linear.plausible_values(2, seed=1),
        "Identification": semcore.identify(TWO),
        "Moments": semcore.Moments(pupils[["x1", "x2"]].cov(), 301),
        "Network": semcore.network(linear),
        "Polychoric": semcore.polychoric(rows_of("ordinal")[["x1", "x2"]]),
        "Posterior": semcore.sample("F =~ x4 + x5 + x6", pupils, draws=10, warmup=5, chains=2, seed=1),
        "Power": semcore.power(linear, n=100, replications=5, seed=1),
        "PrelisStep": run_prelis(folder),
        "Regression": semcore.regress("x1 ~ x2", pupils),
        "Reliability": semcore.reliability(linear),
    }


def _keywords(function):
    """Each parameter with its default. One that can be given by position has that position."""
    found = {}
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        default = "required" if parameter.default is parameter.empty else repr(parameter.default)
        if parameter.kind == parameter.POSITIONAL_OR_KEYWORD:
            found[parameter.name] = f"{default}, at {place}"
        elif parameter.kind == parameter.KEYWORD_ONLY:
            found[parameter.name] = default
    return found


def _columns(value):
    if isinstance(value, pd.DataFrame | pd.Series):
        return [str(name) for name in (value.columns if isinstance(value, pd.DataFrame) else value.index)]
    return []


def _member(result, name):
    member = getattr(result, name)
    if not callable(member):
        return {"columns": _columns(member)}
    keywords = _keywords(member)
    if name in ("bootstrap", "to_arviz") or "plot" in name or any("required" in text for text in keywords.values()):
        return {"keywords": keywords}
    try:
        return {"keywords": keywords, "columns": _columns(member())}
    except semcore.SemError:
        return {"keywords": keywords}


def _flags(command):
    found = {}
    for action in command._actions:
        if isinstance(action, argparse._SubParsersAction):
            found |= {name: _flags(inner) for name, inner in action.choices.items()}
        else:
            found |= dict.fromkeys(action.option_strings or [action.dest], list(action.choices or ()))
    return found


def interface():
    """Names, keywords, columns and flags, as nested dicts that end in text or in lists."""
    functions = {name: getattr(semcore, name) for name in semcore.__all__}
    with tempfile.TemporaryDirectory() as folder:
        members = {
            kind: {name: _member(result, name) for name in dir(result) if not name.startswith("_")}
            for kind, result in results(Path(folder)).items()
        }
    pupils = rows_of("complete")
    return {
        "names": sorted(semcore.__all__),
        "datasets": sorted(name for name, one in vars(semcore.datasets).items() if _is_dataset(name, one)),
        "functions": {name: _keywords(one) for name, one in functions.items() if inspect.isfunction(one)},
        "constructors": {"Moments": _keywords(semcore.Moments)},
        "results": members,
        "tables": {
            "compare": _columns(semcore.compare(fitted("ml"), semcore.fit(TWO + "\nx2 ~~ x3", pupils))),
            "invariance": _columns(semcore.invariance(TWO, pupils, "school", estimator="MLM")),
        },
        "flags": _flags(parser()),
    }


def _is_dataset(name, value):
    return inspect.isfunction(value) and value.__module__ == "semcore.datasets" and not name.startswith("_")


def main(folder):
    warnings.simplefilter("ignore", semcore.SemWarning)
    (folder / "fits").mkdir(parents=True)
    (folder / "interface.json").write_text(json.dumps(interface(), separators=(",", ":")) + "\n")
    shown = {}
    for name in KINDS:
        fitted(name).save(path := folder / "fits" / f"{name}.json")
        loaded = semcore.load(path)
        shown[name] = {"summary": loaded.summary(), "tables": numbers_of(loaded, name)}
    (folder / "loaded.json").write_text(json.dumps(shown, separators=(",", ":")) + "\n")
    with tempfile.TemporaryDirectory() as scratch:
        for path in run_prelis(Path(scratch)).files:
            (folder / path.name).write_bytes(path.read_bytes())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
