"""Coverage of every free parameter, and the size of the scaled test, under interaction="product", on synthetic data.

    OMP_NUM_THREADS=1 python benchmarks/interactions_product.py [--samples 500] [--rows 1000] [design ...]

Y = 0.4 X + 0.4 Z + 0.5 X Z + error, where X and Z are normal and correlate 0.3. An item's error variance is 0.36. The
true values are those of interaction="corrected" in one sample of a million rows.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import semcore

X, Z, Y = (f"{k.upper()} =~ {k}1 + {k}2 + {k}3\n" for k in "xzy")
SINGLE_X, SINGLE_Z = (f"{k.upper()} =~ {k}1\n{k}1 ~~ 0.36*{k}1\n" for k in "xz")
PRODUCT = "Y ~ X + Z + X:Z\n"
DESIGNS = {
    "latent": X + Z + Y + PRODUCT,
    "observed": X + Y + "Y ~ X + w + X:w\nX ~~ w",
    "square": X + Y + "Y ~ X + X:X",
    "means": X + Z + Y + "Y ~ a*X + a*Z + X:Z\nx1 + z1 ~ 0*1\nX + Z ~ NA*1",
    "groups": X + Y + "Y ~ X + w + X:w\nX ~~ w",
    "single": SINGLE_X + SINGLE_Z + Y + PRODUCT,
    "single by three": SINGLE_X + Z + Y + PRODUCT,
}
EQUAL = {"group": "half", "group_equal": ["loadings", "intercepts", "regressions"], "group_partial": ["w ~ 1"]}
SEED = 2002


def draw(rng: np.random.Generator, design: str, n: int) -> pd.DataFrame:
    half = np.arange(n) % 2
    x, z = 0.3**0.5 * rng.normal(size=n) + 0.7**0.5 * rng.normal(size=(2, n))
    x += {"means": 1, "groups": 0.5 * half}.get(design, 0)
    z += {"means": 1, "observed": 2, "groups": 1 + half}.get(design, 0)
    z = x if design == "square" else z
    y = 0.4 * (x + z) + 0.5 * x * z + rng.normal(0, 0.5**0.5, n)
    factors = {"x": x, "z": z, "y": y}
    items = {f"{k}{j}": (1.1 - 0.1 * j) * f + rng.normal(0, 0.6, n) for k, f in factors.items() for j in (1, 2, 3)}
    return pd.DataFrame(items).assign(w=z, half=half)


def study(design: str, estimator: str, n: int, samples: int) -> str:
    options = EQUAL if design == "groups" else {}
    number = list(DESIGNS).index(design)
    population = draw(np.random.default_rng([SEED, number]), design, 10**6)
    truth = semcore.fit(DESIGNS[design], population, interaction="corrected", se="none", **options).estimates
    covered, rejected = [], []
    for sample in range(samples):
        data = draw(np.random.default_rng([SEED, number, 1 + sample]), design, n)
        fit = semcore.fit(DESIGNS[design], data, interaction="product", estimator=estimator, **options)
        if fit.converged:
            table = fit.estimates.query("se > 0")
            covered.append((table["est"] - truth["est"][table.index]).abs() <= 1.959964 * table["se"])
            rejected.append(fit.measures["pvalue_scaled"] < 0.05)
    coverage = 100 * pd.DataFrame(covered).mean()
    paths = coverage[truth["op"] == "~"]
    lowest = " ".join(truth.loc[coverage.idxmin(), ["lhs", "op", "rhs"]]).strip()
    return (
        f"| {design} | {estimator} | {paths.min():.1f} to {paths.max():.1f} | {coverage.min():.1f} (`{lowest}`) to "
        f"{coverage.max():.1f} | {coverage.mean():.1f} | {100 * np.mean(rejected):.1f} | {samples - len(covered)} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS), help=", ".join(DESIGNS))
    parser.add_argument("--samples", type=int, default=500, help="in each design")
    parser.add_argument("--rows", type=int, default=1000, help="in each sample")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", semcore.SemWarning)
    print("| Design | Estimator | Regressions | All parameters | Mean | Test rejects | Failures |\n" + "|---" * 7 + "|")
    for design in arguments.designs:
        for estimator in ("MLM", "MLR"):
            print(study(design, estimator, arguments.rows, arguments.samples), flush=True)


if __name__ == "__main__":
    main()
