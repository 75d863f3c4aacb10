"""How often semcore and lavaan, each with its defaults, reach the best known minimum of random identified models.

    python benchmarks/convergence.py [--models 200] [--seed 0] [--cache FILE] [--misses]

convergence_models.py makes that many models of each kind. The best known minimum is the lowest from either program or
from 60 random starts. `--cache` keeps lavaan's answers and the random starts' minima, so that a later run only fits
each model once with semcore, and needs no R. `--misses` lists the models in which semcore fell short.

A solution that semcore calls converged is checked apart from the engine, by complex-step derivatives: it is stationary
if one Fisher scoring step from it would lower the chi-square by less than 1e-4.
"""

import argparse
import hashlib
import json
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from convergence_models import KINDS

import semcore
from semcore.engine import search

TIE = 0.01  # chi-squares closer than this are the same minimum
STARTS = 60
OUTCOMES = ["Best, proper", "Best, improper", "Best proper", "Higher, proper", "Higher, improper", "Failed"]
LAVAAN = """
suppressMessages({library(lavaan); library(jsonlite)})
answer <- function(case) {
  covs <- lapply(case$covs, function(rows)
    matrix(unlist(rows), length(rows), dimnames = list(unlist(case$names), unlist(case$names))))
  sizes <- unlist(case$sizes)
  equal <- gsub("_", ".", c("", unlist(case$options$group_equal)))
  capture.output(fit <- try(suppressWarnings(
    sem(case$model, sample.cov = covs, sample.nobs = sizes, std.lv = isTRUE(case$options$std_lv),
        group.equal = if (length(equal) > 1) equal[-1] else "", se = "none", baseline = FALSE)), silent = TRUE))
  if (!inherits(fit, "lavaan") || !lavInspect(fit, "converged")) return(NULL)
  test <- lavInspect(fit, "test")[[1]]
  list(chisq = test$stat, df = test$df, proper = suppressWarnings(lavInspect(fit, "post.check")))
}
write_json(lapply(read_json("cases.json"), answer), "answers.json", auto_unbox = TRUE, digits = NA, null = "null")
"""


def by_lavaan(cases):
    """The chi-square, df and propriety of each solution, or None where there is none."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "cases.json").write_text(json.dumps(cases))
        Path(folder, "fit.R").write_text(LAVAAN)
        subprocess.run(["Rscript", "fit.R"], cwd=folder, check=True)
        return json.loads(Path(folder, "answers.json").read_text())


def fitted(case, **options):
    groups = [semcore.Moments(cov, n, names=case["names"]) for cov, n in zip(case["covs"], case["sizes"])]
    return semcore.fit(case["model"], groups, unidentified="warn", **case["options"] | options)


def by_random_starts(case, generator):
    """The lowest proper and the lowest improper minimum, as far as there are any.

    No optimizer takes a marker's true loading through zero. So where unit variances give the same model, half of the
    starts use those.
    """
    scalings = [{}] if case["options"] else [{}, {"std_lv": True}]
    found = []
    for scaling in scalings:
        setup = fitted(case, max_iterations=1, **scaling)._result.solution.setup
        paths, variances, _ = setup.kinds
        shape = STARTS // len(scalings), len(paths)
        signed = generator.normal(0, np.where(paths, 0.7, 0.15), shape)
        starts = np.where(variances, generator.uniform(0.2, 1, shape), signed) * setup.problem.units
        found += [attempt for attempt in search.attempts(setup, starts, 100) if attempt.converged]
    values = {proper: [one.value for one in found if one.proper == proper] for proper in (True, False)}
    return [{"chisq": min(own) * sum(case["sizes"]), "proper": proper} for proper, own in values.items() if own]


def references(cases, cache):
    """lavaan's answer and the random starts' minima for each case. What `cache` lacks is computed and added."""
    known = json.loads(cache.read_text()) if cache and cache.exists() else {}
    keys = [hashlib.sha256(json.dumps(case).encode()).hexdigest()[:16] for case in cases]
    if new := {key: case for key, case in zip(keys, cases) if key not in known}:
        for (key, case), answer in zip(new.items(), by_lavaan(list(new.values()))):
            known[key] = {"lavaan": answer, "starts": by_random_starts(case, np.random.default_rng(int(key, 16)))}
        if cache:
            cache.write_text(json.dumps(known))
    return [known[key] for key in keys]


def inspected(table, case):
    """From the printed estimates alone: whether they are proper, and the drop that a scoring step promises."""
    names = case["names"]
    p = len(names)
    order = names + sorted(set(table["lhs"]) - set(names))
    directions = np.zeros((len(table), 2, len(case["sizes"]), len(order), len(order)))
    for k, row in enumerate(table.itertuples()):
        i, j = order.index(row.lhs), order.index(row.rhs)
        paths, errors = directions[k, :, row.group - 1]
        if row.op == "~~":
            errors[i, j] = errors[j, i] = 1
        else:
            paths[(j, i) if row.op == "=~" else (i, j)] = 1
    values = table["est"].to_numpy()
    paths, errors = np.tensordot(values, directions, 1)
    sizes = np.array(case["sizes"])[:, None, None]
    sample = np.array(case["covs"]) * (sizes - 1) / sizes

    def scaled(cov, by):
        sd = np.sqrt(np.abs(np.einsum("gii->gi", by)))
        return cov / sd[:, :, None] / sd[:, None]

    def implied(paths, errors):
        total = np.linalg.inv(np.eye(len(order)) - paths)[:, :p]
        return scaled(total @ errors @ total.swapaxes(1, 2), sample)

    def whitened(cov):
        return (np.sqrt(sizes / 2) * white @ cov @ white.swapaxes(1, 2)).ravel()

    white = np.linalg.inv(np.linalg.cholesky(implied(paths, errors)))
    free = table["free"].to_numpy()
    steps = (1e-40j * directions[free & (values == value)].sum(axis=0) for value in np.unique(values[free]))
    columns = np.array([whitened(implied(paths + a, errors + b).imag * 1e40) for a, b in steps]).T
    basis = np.linalg.qr(columns / np.linalg.norm(columns, axis=0))[0]
    residual = whitened(scaled(sample, sample) - implied(paths, errors))
    return np.linalg.eigvalsh(scaled(errors, errors)).min() > -1e-7, ((basis.T @ residual) ** 2).sum()


def by_semcore(case):
    """An answer like lavaan's, and the processor time that it took."""
    began = time.process_time()
    fit = fitted(case)
    seconds = time.process_time() - began
    if not fit.converged:
        return None, seconds
    proper, remaining = inspected(fit.estimates, case)
    return {"chisq": fit.measures["chisq"], "df": fit.measures["df"], "proper": proper, "remaining": remaining}, seconds


def outcome(answer, known):
    """Which of `OUTCOMES` an answer is, among all the `known` minima. "Best proper" has an improper one below it."""
    if answer is None:
        return "Failed"
    kind = "proper" if answer["proper"] else "improper"
    lower = [other for other in known if other["chisq"] < answer["chisq"] - TIE]
    if not lower:
        return f"Best, {kind}"
    return "Best proper" if answer["proper"] and not any(other["proper"] for other in lower) else f"Higher, {kind}"


def compared(case, reference):
    own, seconds = by_semcore(case)
    theirs = reference["lavaan"]
    assert not (own and theirs) or own["df"] == theirs["df"], f"The programs fit different models: {case['model']}"
    known = [answer for answer in (own, theirs, *reference["starts"]) if answer]
    return {
        "semcore": outcome(own, known),
        "lavaan": outcome(theirs, known),
        "chisq": own["chisq"] if own else np.nan,
        "best": min((answer["chisq"] for answer in known), default=np.nan),
        "remaining": own["remaining"] if own else np.nan,
        "seconds": seconds,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--models", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cache", type=Path)
    parser.add_argument("--misses", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", semcore.SemWarning)
    print("| Kind | Program | " + " | ".join(OUTCOMES) + " |\n" + "|---" * (2 + len(OUTCOMES)) + "|")
    tables = {}
    for kind, make in KINDS.items():
        cases = [make(np.random.default_rng([arguments.seed, number])) for number in range(arguments.models)]
        tables[kind] = pd.DataFrame(map(compared, cases, references(cases, arguments.cache)))
        for label, program in ((kind, "semcore"), ("", "lavaan")):
            counts = [str((tables[kind][program] == name).sum()) for name in OUTCOMES]
            print("| " + " | ".join([label, program, *counts]) + " |", flush=True)
    found = pd.concat(tables)
    print(f"\n{len(found)} models, of which {found['best'].isna().sum()} have no known minimum")
    print(f"semcore converged at a point that is not stationary: {(found['remaining'] > 1e-4).sum()}")
    print(f"largest remaining drop in chi-square {found['remaining'].max():.1e}")
    print(f"semcore's CPU time: median {found['seconds'].median():.3f} s, longest {found['seconds'].max():.2f} s")
    if arguments.misses:
        print(found[~found["semcore"].isin(OUTCOMES[:2]) & found["best"].notna()].to_string())


if __name__ == "__main__":
    main()
