"""The memory that semcore expects large work to take, beside what it then takes. For Linux, on synthetic data.

    python benchmarks/memory.py [--only TEXT]

Each workload runs in a process of its own. "Expected" is the least room in which every check would pass, and "Peak" is
the most resident memory that the work added. Work that would fit is refused only if the first exceeds the second.
"""

import argparse
import contextlib
import multiprocessing
import os
import re
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import semcore
from semcore import limits


def sample(p, n, factors=1, categories=0, holes=0.0, groups=1, apart=0):
    """A factor model of all variables but the last few `apart`, and `n` rows for each group."""
    generator = np.random.default_rng(0)
    owner = np.arange(p) % factors
    traits = generator.normal(size=(n * groups, factors)) + 0.5 * generator.normal(size=(n * groups, 1))
    data = pd.DataFrame(traits[:, owner] + generator.normal(size=(n * groups, p))).add_prefix("v")
    if categories:
        data = np.ceil(data.rank(pct=True) * categories)
    model = "\n".join(f"f{k} =~ " + " + ".join(data.columns[k : p - apart : factors]) for k in range(factors))
    data = data.mask(generator.random(data.shape) < holes)
    return model, data.assign(g=np.arange(len(data)) % groups) if groups > 1 else data


def fitting(*shape, lines="", data=(), **options):
    """The work of a fit with its standard errors and measures."""
    model, rows = sample(*shape, **dict(data))

    def work():
        fit = semcore.fit(model + lines, rows, **options | ({"group": "g"} if "g" in rows else {}))
        assert len(fit.estimates) and len(fit.measures)
        return fit

    return work


def after(work, method, *arguments):
    fit = work()
    return lambda: getattr(fit, method)(*arguments)


def calling(function, *arguments, **options):
    return lambda: function(*arguments, **options)


def correlations(p, categories, part):
    data = sample(p, 2000, categories=categories)[1]
    return lambda: getattr(semcore.polychoric(data, ordered=True), part)


ORDINAL = {"data": {"categories": 5}, "ordered": True}
ITEMS = [f"v{k}" for k in range(80)]
GROUPS = {"data": {"groups": 80}}
PRODUCT = "\nf2 ~ f0 + f1 + f0:f1"
POPULATION = "F =~ 1*a + 1*b + 1*c + 1*d"
WORKLOADS = {
    "ML, 900 variables": lambda: fitting(900, 2000),
    "ML, 700 variables with means": lambda: fitting(700, 2000, meanstructure=True),
    "ML, 400 groups": lambda: fitting(30, 60, data={"groups": 400}),
    "ML, 1,000,000 rows": lambda: fitting(20, 1_000_000),
    "ML, 60 groups and a constraint": lambda: fitting(12, 200, data={"groups": 60}, lines="\nv0 ~~ a*v0\na > 0"),
    "MLR, 80 groups": lambda: fitting(12, 200, estimator="MLR", **GROUPS),
    "ULS, 200 variables": lambda: fitting(200, 500, estimator="ULS"),
    "ULSMV, 80 variables": lambda: fitting(80, 500, estimator="ULSMV"),
    "DWLS, 80 variables": lambda: fitting(80, 500, estimator="DWLS"),
    "DWLS, 10 groups": lambda: fitting(50, 500, estimator="DWLS", data={"groups": 10}),
    "WLS, 66 variables": lambda: fitting(66, 3000, estimator="WLS"),
    "WLS, 4 groups": lambda: fitting(45, 1500, estimator="WLS", data={"groups": 4}),
    "FIML, 70 variables": lambda: fitting(70, 500, missing="fiml", data={"holes": 0.001}),
    "FIML with MLR, 70 variables": lambda: fitting(70, 500, missing="fiml", estimator="MLR", data={"holes": 0.001}),
    "FIML, 10 groups": lambda: fitting(45, 300, missing="fiml", data={"holes": 0.001, "groups": 10}),
    "FIML with MLR, 10 groups": lambda: fitting(
        45, 300, missing="fiml", estimator="MLR", data={"holes": 0.001, "groups": 10}
    ),
    "FIML, 8,000 patterns": lambda: fitting(25, 8000, missing="fiml", data={"holes": 0.2}),
    "WLSMV, 80 items": lambda: fitting(80, 1000, **ORDINAL),
    "WLSMV, 10 groups": lambda: fitting(40, 500, ordered=True, data={"categories": 3, "groups": 10}),
    "WLSMV, 30 categories": lambda: fitting(50, 2000, ordered=True, data={"categories": 30}),
    "WLS, 62 items": lambda: fitting(62, 4000, estimator="WLS", **ORDINAL),
    "WLS, 4 groups of items": lambda: fitting(
        45, 2000, estimator="WLS", ordered=True, data={"categories": 3, "groups": 4}
    ),
    "MML, 150 items": lambda: fitting(150, 300, estimator="MML", **ORDINAL),
    "MML, 30 categories": lambda: fitting(40, 1500, estimator="MML", ordered=True, data={"categories": 30}),
    "MML, a predictor": lambda: fitting(
        81, 300, lines="\nf0 ~ v80", data={"categories": 2, "apart": 1}, estimator="MML", ordered=ITEMS
    ),
    "LMS, 100,000 rows": lambda: fitting(18, 100_000, 3, lines=PRODUCT),
    "Corrected scores, 100,000 rows": lambda: fitting(18, 100_000, 3, lines=PRODUCT, interaction="corrected"),
    "Product indicators, 100 of them": lambda: fitting(30, 1000, 3, lines=PRODUCT, interaction="product"),
    "Polychorics, 200 items of 30 categories": lambda: correlations(200, 30, "correlations"),
    "Polychorics' errors, 170 items": lambda: correlations(170, 5, "estimates"),
    "Polychorics' covariances, 80 items": lambda: correlations(80, 5, "vcov"),
    "Residuals, 200 variables": lambda: after(fitting(200, 500), "residuals"),
    "Residuals after MLM, 80 variables": lambda: after(fitting(80, 500, estimator="MLM"), "residuals"),
    "Residuals after FIML, 70 variables": lambda: after(WORKLOADS["FIML, 70 variables"](), "residuals"),
    "Residuals, 80 groups": lambda: after(fitting(12, 200, **GROUPS), "residuals"),
    "Modification indices, 80 groups": lambda: after(fitting(12, 200, **GROUPS), "modification_indices"),
    "Standardized errors, 80 groups": lambda: after(fitting(12, 200, **GROUPS), "standardized"),
    "Saving, 80 groups": lambda: after(fitting(12, 200, **GROUPS), "save", "fit.json"),
    "Bootstrap, 100,000 samples": lambda: after(fitting(4, 50), "bootstrap", 100_000),
    "Plausible values, 300 sets": lambda: after(fitting(6, 50_000, 2), "plausible_values", 300),
    "Simulating 3,000,000 rows": lambda: calling(semcore.simulate, POPULATION, 3_000_000),
    "Simulating 20 groups": lambda: calling(semcore.simulate, POPULATION, [150_000] * 20),
    "Power, 3,000,000 rows": lambda: calling(
        semcore.power, POPULATION, "F =~ a + b + c + d", n=3_000_000, replications=2
    ),
    "Sampling, 100 chains": lambda: calling(semcore.sample, *sample(9, 20_000), chains=100, draws=4, warmup=0),
    "Sampling, 10,000 draws": lambda: calling(semcore.sample, *sample(100, 120), chains=1, draws=10_000),
    "EAP, a grid of 1,000,000": lambda: calling(semcore.eap, np.eye(8), np.full((8, 3), 0.4), np.zeros(8), grid=100),
}


def status(name):
    return 1024 * int(re.search(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def measured(name):
    warnings.simplefilter("ignore", semcore.SemWarning)
    fitting(9, 100, 3, **ORDINAL)()  # so that imports are not counted
    work = WORKLOADS[name]()
    start = status("VmRSS")
    expected = [0]
    limits.check_memory = lambda numbers, *_: numbers < 1e6 or expected.append(status("VmRSS") - start + 8 * numbers)
    Path("/proc/self/clear_refs").write_text("5")  # which resets the peak
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        work()
    return max(expected), status("VmHWM") - start


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", default="")
    only = parser.parse_args().only
    os.environ["MALLOC_MMAP_THRESHOLD_"] = "1000000"  # so that freed arrays leave at once, as larger ones would
    print("| Work | Expected (MB) | Peak (MB) | Ratio |\n|---|---|---|---|")
    for name in (name for name in WORKLOADS if only in name):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            expected, peak = process.submit(measured, name).result()
        print(f"| {name} | {expected / 1e6:.0f} | {peak / 1e6:.0f} | {expected / peak:.2f} |", flush=True)


if __name__ == "__main__":
    main()
