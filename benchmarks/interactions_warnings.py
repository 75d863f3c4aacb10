"""How often LMS warns of its assumption of normality, rightly and wrongly, on synthetic data.

    OMP_NUM_THREADS=1 python benchmarks/interactions_warnings.py [--samples 200] [design ...]

Y = 0.4 X + 0.4 Z + b X Z + error, with X and Z as in interactions.py. False alarms are counted with normal predictors,
where b is 0.3 in half of the samples and 0 in the rest. False effects are counted with skewed ones, where b is 0.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import semcore

MEASURED = "X =~ x1 + x2 + x3\nZ =~ z1 + z2 + z3\nY =~ y1 + y2 + y3\n"
PRODUCT = "Y ~ X + Z + b*X:Z\n"
SECOND_ORDER = "".join(f"{k.upper()} =~ {k}1 + {k}2 + {k}3\n" for k in "pqrzy") + "X =~ P + Q + R\n"
DESIGNS = {
    "exogenous": MEASURED + PRODUCT,
    "dependent": MEASURED + PRODUCT + "X + Z ~ age\nX ~~ Z",
    "second-order": SECOND_ORDER + PRODUCT,
    "square": MEASURED + "Y ~ X + Z + b*X:X",
    "constrained": MEASURED + "Y ~ c*X + d*Z + b*X:Z\nc == d",
    "incomplete": MEASURED + PRODUCT,
}
CELLS = ((250, 0.45), (1000, 0.6))  # rows, and each item's reliability
SEED = 2001


def draw(rng: np.random.Generator, design: str, skewed: bool, b: float, n: int, reliability: float) -> pd.DataFrame:
    shares = np.array([[0.3], [0.7], [0.7]])
    parts = (rng.gamma(2 * shares, 1, (3, n)) - 2 * shares) / 2**0.5 if skewed else rng.normal(0, shares**0.5, (3, n))
    age = rng.exponential(size=n) - 1  # skewed, which does LMS no harm
    x, z = parts[0] + parts[1:] + 0.4 * age * (design == "dependent")
    y = 0.4 * (x + z) + b * x * (x if design == "square" else z) + rng.normal(0, 0.5**0.5, n)
    factors = {"x": x, "z": z, "y": y} | {k: 0.8 * x + rng.normal(0, 0.6, n) for k in "pqr"}
    noise = (1 / reliability - 1) ** 0.5
    data = pd.DataFrame({f"{k}{j}": f + rng.normal(0, noise, n) for k, f in factors.items() for j in (1, 2, 3)})
    if design == "incomplete":  # at random, given y1: about a third of the rows lack a value
        for name in ("x2", "z2", "y2"):
            data[name] = data[name].mask(rng.random(n) < np.where(data["y1"] > 0, 0.2, 0.05))
    return data.assign(age=age)


def outcome(design: str, data: pd.DataFrame) -> dict[str, bool] | None:
    fit = semcore.fit(DESIGNS[design], data, missing="fiml" if design == "incomplete" else "listwise")
    if not fit.converged:
        return None
    notes = " ".join(fit.warnings)
    return {
        "significant": fit.estimates.query("label == 'b'")["pvalue"].item() < 0.05,
        "contrast": "more than chance" in notes,
        "warned": "assumes normal" in notes,
    }


def study(design: str, skewed: bool, cell: tuple[int, float], samples: int) -> pd.DataFrame:
    found = []
    for sample in range(samples):
        rng = np.random.default_rng([SEED, list(DESIGNS).index(design), skewed, cell[0], sample])
        found.append(outcome(design, draw(rng, design, skewed, 0 if skewed else 0.3 * (sample % 2), *cell)))
    return pd.DataFrame(filter(None, found))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS), help=", ".join(DESIGNS))
    parser.add_argument("--samples", type=int, default=200, help="skewed ones in each cell; twice as many are normal")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", semcore.SemWarning)
    print("| Design | N | False alarms | False effects | Of those, warned of | By the contrast |\n" + "|---" * 6 + "|")
    for design in arguments.designs:
        for cell in CELLS:
            normal = study(design, False, cell, 2 * arguments.samples)
            skewed = study(design, True, cell, arguments.samples)
            false = skewed[skewed["significant"]]
            shares = (skewed["significant"].mean(), false["warned"].mean(), false["contrast"].mean())
            entries = " | ".join(f"{share:.0%}" for share in shares)
            print(f"| {design} | {cell[0]} | {normal['warned'].mean():.1%} | {entries} |", flush=True)
    print(f"\n{time.process_time():.0f} CPU seconds")


if __name__ == "__main__":
    main()
