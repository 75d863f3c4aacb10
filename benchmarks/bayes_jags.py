"""semcore.sample against JAGS on a synthetic ordinal interaction model: 9 five-point items, N = 700.

Both programs' draws are put on one scale and go through the same diagnostics. Time is CPU time. semcore's includes
its warm-up and its summaries; JAGS is also credited with a figure that leaves out its warm-up.

    python benchmarks/bayes_jags.py [JAGS_DRAWS]      # 0 leaves JAGS out
"""

import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import semcore
from semcore.estimators.bayes.diagnostics import diagnose

MODEL = "X =~ x1 + x2 + x3; Z =~ z1 + z2 + z3; Y =~ y1 + y2 + y3; Y ~ X + Z + X:Z"
JAGS_CHAINS, JAGS_WARMUP = 2, 300
# The underlying responses are integrated out. With dinterval instead, the cutpoints hardly move at this N.
JAGS_MODEL = """model {
  for (i in 1:N) {
    eta[i, 1] ~ dnorm(0, 1)
    eta[i, 2] ~ dnorm(rho * eta[i, 1], 1 / (1 - rho^2))
    eta[i, 3] ~ dnorm(b[1] * eta[i, 1] + b[2] * eta[i, 2] + b[3] * (eta[i, 1] * eta[i, 2] - rho), 1)
    for (j in 1:9) {
      w[i, j] ~ dordered.probit(loading[j] * eta[i, factor[j]], cut[j, 1:4])
    }
  }
  for (j in 1:9) {
    loading[j] ~ dnorm(0, 0.25) T(0, )
    for (k in 1:4) { unsorted[j, k] ~ dnorm(0, 0.25) }
    cut[j, 1:4] <- sort(unsorted[j, 1:4])
  }
  for (k in 1:3) { b[k] ~ dnorm(0, 0.25) }
  rho ~ dunif(-1, 1)
}"""


def synthetic_items(seed=1, n=700):
    """Slopes of 0.4, 0.3 and 0.3, a correlation of 0.3, and loadings of 0.8, 0.7 and 0.6, all standardized."""
    rng = np.random.default_rng(seed)
    x, z = rng.multivariate_normal([0, 0], [[1, 0.3], [0.3, 1]], n).T
    y = 0.4 * x + 0.3 * z + 0.3 * (x * z - 0.3) + rng.normal(0, np.sqrt(1 - 0.322 - 0.09 * 1.09), n)
    return pd.DataFrame(
        {
            f"{name}{j}": np.digitize(size * latent + rng.normal(0, np.sqrt(1 - size**2), n), [-1.3, -0.5, 0.3, 1.1])
            + 1
            for name, latent in zip("xzy", (x, z, y))
            for j, size in enumerate((0.8, 0.7, 0.6), 1)
        }
    )


def r_dump(**arrays):
    def text(array):
        values = f"c({', '.join(map(str, array.ravel(order='F')))})"
        return f"structure({values}, .Dim = c{array.shape})" if array.ndim == 2 else values

    return "".join(f'"{name}" <- {text(np.asarray(array))}\n' for name, array in arrays.items())


def run_jags(data, draws):
    """The draws by name, each (chains, draws), and the CPU seconds."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.bug").write_text(JAGS_MODEL)
        (folder / "data.R").write_text(r_dump(N=len(data), w=data, factor=np.repeat([1, 2, 3], 3)))
        script = ["load glm", "model in model.bug", "data in data.R", f"compile, nchains({JAGS_CHAINS})"]
        sums = data.to_numpy().reshape(-1, 3, 3).sum(axis=2)
        start = r_dump(
            eta=(sums - sums.mean(axis=0)) / sums.std(axis=0),
            loading=np.ones(9),
            unsorted=np.tile([-1.7, -0.7, 0.4, 1.5], (9, 1)),
        )
        for chain in range(1, JAGS_CHAINS + 1):
            seed = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {chain}\n'
            (folder / f"start{chain}.R").write_text(start + seed)
            script.append(f"parameters in start{chain}.R, chain({chain})")
        script += ["initialize", f"update {JAGS_WARMUP}", *(f"monitor {v}" for v in ("loading", "cut", "b", "rho"))]
        (folder / "run.cmd").write_text("\n".join([*script, f"update {draws}", "coda *", "exit", ""]))
        done = subprocess.run(["jags", "run.cmd"], cwd=folder, capture_output=True, text=True)
        if not (folder / "CODAindex.txt").exists():
            sys.exit(done.stdout + done.stderr)
        chains = np.array([np.loadtxt(folder / f"CODAchain{k + 1}.txt")[:, 1] for k in range(JAGS_CHAINS)])
        index = [line.split() for line in (folder / "CODAindex.txt").read_text().splitlines()]
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    return {name: chains[:, int(first) - 1 : int(last)] for name, first, last in index}, seconds


def on_our_scale(draws, items):
    rho, (b1, b2, b3) = draws["rho"], (draws[f"b[{k}]"] for k in (1, 2, 3))
    sd = {"X": 1, "Z": 1, "Y": np.sqrt(1 + b1**2 + b2**2 + 2 * rho * b1 * b2 + b3**2 * (1 + rho**2))}
    found = {"X ~~ Z": rho} | {f"Y ~ {term}": b / sd["Y"] for term, b in zip(("X", "Z", "X:Z"), (b1, b2, b3))}
    for j, item in enumerate(items, 1):
        loading = draws[f"loading[{j}]"] * sd[item[0].upper()]
        found[f"{item[0].upper()} =~ {item}"] = loading / np.hypot(1, loading)
        found |= {f"{item} | t{k}": draws[f"cut[{j},{k}]"] / np.hypot(1, loading) for k in range(1, 5)}
    return found


def report(name, draws, seconds):
    rhat, size, _ = np.array([diagnose(values) for values in draws]).T
    rate = size.min() / seconds
    print(f"{name:8} {seconds:6.1f} s, largest R-hat {rhat.max():.3f}, smallest ESS {size.min():.0f}: {rate:.2f}/s")
    return rate


def main(jags_draws):
    data, began = synthetic_items(), time.process_time()
    posterior = semcore.sample(MODEL, data, ordered=True, seed=1)
    seconds, frame = time.process_time() - began, posterior.draws
    ours = {name: frame[name].to_numpy().reshape(4, -1) for name in frame if frame[name].std() > 1e-9}
    rate = report("semcore", ours.values(), seconds)
    if not jags_draws:
        return
    if shutil.which("jags") is None:
        sys.exit("The jags command is not installed.")
    draws, seconds = run_jags(data, jags_draws)
    theirs = on_our_scale(draws, data.columns)
    ratio = rate / report("JAGS", theirs.values(), seconds)
    kept = jags_draws / (jags_draws + JAGS_WARMUP)
    print(f"Ratio {ratio:.1f}, or {ratio * kept:.1f} if JAGS is not charged for its warm-up.")
    gap = max(abs(ours[name].mean() - values.mean()) / values.std() for name, values in theirs.items())
    print(f"The largest gap between the programs' {len(theirs)} posterior means is {gap:.2f} posterior SDs.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1500)
