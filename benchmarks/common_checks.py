"""The long version of tests/common: every estimator with every set of features, and the size of its tests.

    python benchmarks/common_checks.py cross [WORD ...] [--share 0.1] [--apart] [--power] [--jobs 2]
    python benchmarks/common_checks.py size [WORD ...] [--samples 400] [--n 1000] [--jobs 2]

Words choose the cells whose names have them all, as in `ordinal groups`. `cross` prints each fault; `--apart` makes
each change by itself, to find which one matters. `size` draws synthetic samples in which the model and the restricted
model are both true, and prints how often the test of fit, the difference test and the z-test reject at 5%.
"""

import argparse
import random
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import semcore
from semcore.parallel import run_tasks

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
from tests.common import checks
from tests.common.cells import every_cell, some_cells


def crossed(arguments, cell):
    try:
        return checks.faults(cell, checks.APART if arguments.apart else checks.TOGETHER, arguments.power)
    except Exception as error:
        return [f"raises {error!r}"]


def cross(cells, arguments):
    cells = random.Random(arguments.seed).sample(cells, round(arguments.share * len(cells)))
    outcomes = []
    for cell, found in zip(cells, run_tasks(partial(crossed, arguments), cells, arguments.jobs)):
        outcomes.append(found)
        for fault in found or ():
            print(f"{cell}: {fault}", flush=True)
    faulty = sum(map(bool, outcomes))
    print(f"{len(cells)} cells: {outcomes.count([])} right, {outcomes.count(None)} refused, {faulty} with faults")
    return faulty


def pvalues(cell, n, seed):
    data = cell.data(n, [seed, *str(cell).encode()], effect=0.0)  # each cell has its own samples
    fit = cell.fit(data)
    if not fit.converged:
        return [np.nan] * 3
    of_fit = fit.measures["pvalue_scaled"] if np.isfinite(fit.measures["chisq_scaled"]) else fit.measures["pvalue"]
    try:
        difference = semcore.compare(fit, cell.fit(data, restricted=True))["pvalue"].iloc[1]
    except semcore.SemError:
        difference = np.nan
    lacking = "A:C" if len(cell.factors) == 3 else "A"
    return of_fit, difference, fit.estimates.query(f"op == '~' and rhs == '{lacking}'")["pvalue"].iloc[0]


def rejections(arguments, cell):
    """The shares rejected, among the samples that have each test; or None if the cell is refused."""
    warnings.simplefilter("ignore")
    try:
        found = np.array([pvalues(cell, arguments.n, seed) for seed in range(arguments.samples)])
    except semcore.SemError:
        return None
    return (found < 0.05).sum(axis=0) / np.isfinite(found).sum(axis=0)


def size(cells, arguments):
    reach = 3.3 * (0.05 * 0.95 / arguments.samples) ** 0.5
    print(f"A star marks a share outside {0.05 - reach:.3f} to {0.05 + reach:.3f}, as one in 1,000 is by chance.")
    print(f"{'':64}   fit   diff      z")
    found = []
    for cell, shares in zip(cells, run_tasks(partial(rejections, arguments), cells, arguments.jobs)):
        if shares is not None:
            found.append(shares)
            marked = [f"{share:6.3f}{'*' if abs(share - 0.05) > reach else ' '}" for share in shares]
            print(f"{cell!s:64}" + "".join(marked).replace("nan", "  -"), flush=True)
    print(f"{f'Mean of {len(found)} cells':64}" + "".join(f"{share:6.3f} " for share in np.nanmean(found, axis=0)))
    return (np.abs(np.array(found) - 0.05) > reach).sum()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("job", choices=("cross", "size"))
    parser.add_argument("words", nargs="*")
    parser.add_argument("--share", type=float, default=1.0, help="of the cells, chosen at random")
    parser.add_argument("--seed", type=int, default=1, help="of that choice")
    parser.add_argument("--apart", action="store_true")
    parser.add_argument("--power", action="store_true", help="check Monte Carlo power too")
    parser.add_argument("--samples", type=int, default=400)
    parser.add_argument("--n", type=int, default=1000, help="rows in each group")
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    job, cells = (cross, every_cell()) if arguments.job == "cross" else (size, some_cells())
    chosen = [cell for cell in cells if set(arguments.words) <= set(str(cell).split("-"))]
    sys.exit(bool(job(chosen, arguments)))


if __name__ == "__main__":
    main()
