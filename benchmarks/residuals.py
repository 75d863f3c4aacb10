"""Whether the residuals' z is standard normal in synthetic samples from a true model, for each estimator.

    python benchmarks/residuals.py [--samples 400] [--lavaan] [--only TEXT]

For each design it prints the lowest and highest root mean square of any one residual's z, the share of all z beyond
1.96, and the largest z. `--lavaan` adds the same for lavResiduals() with its defaults, on the same samples.
"""

import argparse
import json
import subprocess
import tempfile
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

import semcore

LAVAAN = """
suppressMessages({library(lavaan); library(jsonlite)})
given <- fromJSON("design.json")
options <- setNames(as.list(given$options), gsub("_", ".", names(given$options)))
z_of <- function(data) {
  fit <- do.call("sem", c(list(given$model, data[-1]), options))
  groups <- tryCatch(lavResiduals(fit, summary = FALSE, drop.list.single.group = FALSE), error = function(e) NULL)
  parts <- unlist(lapply(groups, function(group) group[endsWith(names(group), ".z")]), recursive = FALSE)
  as.numeric(unlist(lapply(parts, function(z) if (is.matrix(z)) z[lower.tri(z, diag = TRUE)] else z)))
}
data <- read.csv("samples.csv")
found <- suppressWarnings(lapply(split(data, data$sample), z_of))
write_json(unname(Filter(length, found)), "z.json", digits = NA, na = "null")
"""
POPULATION = "F =~ 1*a + 0.8*b + 0.6*c\nG =~ 1*d + 1.2*e + 0.7*f\nG ~ 0.5*F\nd ~~ 0.4*d"
MODEL = "F =~ a + b + c\nG =~ d + e + f\nG ~ F"
ITEMS = "".join(f"\n{name} | -1*t1 + 0.2*t2 + 1.2*t3" for name in "abcdef")
PREDICTORS = "\nF ~ 0.6*u + 0.4*v\nu ~~ 0.3*v\nu ~ 2*1", "\nF ~ u + v"
CONSTRAINT = "", "\nF ~~ v*F\nd ~~ w*d\nv * w == 0.4"
MEANS = "", "".join(f"\n{name} ~ i*1" for name in "abcdef")
SKEW = {"skew": 1.5}
MCAR = {"missing": dict.fromkeys("abcdef", 0.1)}
MAR = {"missing": dict.fromkeys("bef", 0.45), "missing_by": "d"}
FIML = {"missing": "fiml"}
ORDERED = {"ordered": list("abcdef")}


def groups(*equal):
    return {"group": "group", "group_equal": list(equal)}


@dataclass(frozen=True)
class Design:
    options: dict = field(default_factory=dict)
    data: dict = field(default_factory=dict)
    more: tuple = ("", "")  # lines for the population and for the model
    apart: bool = False  # whether no row has both a and f

    def sample(self, seed):
        population = POPULATION + self.more[0] + ITEMS * ("ordered" in self.options)
        data = semcore.simulate(population, [400, 600] if "group" in self.options else 500, seed, **self.data)
        if self.apart:
            data.loc[::2, "a"] = data.loc[1::2, "f"] = np.nan
        return data


DESIGNS = {
    "ML": Design(),
    "ML, fixed predictors": Design(more=PREDICTORS),
    "ML, a nonlinear constraint": Design(more=CONSTRAINT),
    "ML, equal means": Design(more=MEANS),
    "ML, groups with equal loadings and intercepts": Design(groups("loadings", "intercepts")),
    "ML, groups with equal intercepts": Design(groups("intercepts")),
    "GLS": Design({"estimator": "GLS"}),
    "GLS, groups with equal loadings": Design({"estimator": "GLS"} | groups("loadings")),
    "ULS": Design({"estimator": "ULS"}),
    "WLS": Design({"estimator": "WLS"}),
    "WLS, ordinal": Design(ORDERED | {"estimator": "WLS"}),
    "MLM, skewed, fixed predictors": Design({"estimator": "MLM"}, SKEW, PREDICTORS),
    "MLR, skewed": Design({"estimator": "MLR"}, SKEW),
    "FIML, MCAR": Design(FIML, MCAR),
    "FIML, MAR": Design(FIML, MAR),
    "FIML, MAR, fixed predictors": Design(FIML, MAR, PREDICTORS),
    "FIML, MCAR, a nonlinear constraint": Design(FIML, MCAR, CONSTRAINT),
    "FIML, MAR, groups with equal loadings and intercepts": Design(FIML | groups("loadings", "intercepts"), MAR),
    "FIML, a pair never together": Design(FIML, apart=True),
    "FIML with MLR, MCAR, skewed, fixed predictors": Design(FIML | {"estimator": "MLR"}, MCAR | SKEW, PREDICTORS),
    "FIML with MLR, MAR": Design(FIML | {"estimator": "MLR"}, MAR),
    "WLSMV, continuous, skewed": Design({"estimator": "WLSMV"}, SKEW),
    "WLSMV, ordinal": Design(ORDERED),
    "WLSMV, ordinal, fixed predictors": Design(ORDERED, more=PREDICTORS),
    "WLSMV, ordinal, groups with equal loadings and thresholds": Design(ORDERED | groups("loadings", "thresholds")),
}


def by_semcore(design, samples):
    fits = (semcore.fit(MODEL + design.more[1], data, **design.options) for data in samples)
    return np.array([fit.residuals()["z"] for fit in fits if fit.converged])


def by_lavaan(design, samples):
    with tempfile.TemporaryDirectory() as folder:
        pd.concat(samples, keys=range(len(samples)), names=["sample"]).droplevel(1).to_csv(Path(folder, "samples.csv"))
        Path(folder, "design.json").write_text(json.dumps({"model": MODEL + design.more[1], "options": design.options}))
        Path(folder, "z.R").write_text(LAVAAN)
        subprocess.run(["Rscript", "z.R"], cwd=folder, check=True)
        return np.array(json.loads(Path(folder, "z.json").read_text()), dtype=float)


def described(z):
    """Of the residuals that have a z in most samples. lavaan gives one below 1e-4 in place of its z."""
    if not z.size:
        return ["none"] * 3
    z = np.where(np.abs(z) > 1e-4, z, np.nan)
    z = z[:, np.isfinite(z).mean(axis=0) > 0.5]
    size = np.sqrt(np.nanmean(z**2, axis=0))
    known = np.abs(z[np.isfinite(z)])
    return [f"{size.min():.2f} to {size.max():.2f}", f"{(known > 1.96).mean():.1%}", f"{known.max():.1f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--samples", type=int, default=400)
    parser.add_argument("--lavaan", action="store_true")
    parser.add_argument("--only", default="")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", semcore.SemWarning)
    for name, design in DESIGNS.items():
        if arguments.only in name:
            samples = [design.sample(seed) for seed in range(arguments.samples)]
            programs = [by_semcore, by_lavaan] if arguments.lavaan else [by_semcore]
            cells = [cell for program in programs for cell in described(program(design, samples))]
            print("| " + " | ".join([name, *cells]) + " |", flush=True)


if __name__ == "__main__":
    main()
