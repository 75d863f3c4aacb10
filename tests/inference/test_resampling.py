"""The bootstrap against SciPy's, against refits one at a time, and on any number of workers."""

import os
import signal
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait

import numpy as np
import pytest
from scipy import stats

import semcore
from semcore.inference.resampling import own_rows
from tests.support import MODELS, TWO, row, table


def test_intervals_agree_with_scipy_for_a_skewed_statistic():
    data = semcore.simulate("y ~~ 1*y", 80, seed=3, skew=1.5)
    found = row(semcore.fit("y ~~ y", data).bootstrap(20_000, seed=1).estimates, "y", "~~", "y")
    for method, columns in (("percentile", "ci"), ("BCa", "bca")):
        peer = stats.bootstrap([data["y"]], np.var, n_resamples=20_000, method=method, random_state=1)
        assert [found[f"{columns}_lower"], found[f"{columns}_upper"]] == pytest.approx(
            peer.confidence_interval, rel=0.025
        )
    assert found["se"] == pytest.approx(peer.standard_error, rel=0.02) and found["bca_upper"] > 1.05 * found["ci_upper"]


@pytest.mark.filterwarnings("ignore::semcore.SemWarning")
@pytest.mark.parametrize(
    ("model", "data", "options"),
    [
        ("mimic", "holzinger", {}),
        ("mimic", "missing", {"missing": "fiml"}),
        ("two", "holzinger", {"estimator": "WLS"}),
        ("two", "holzinger", {"estimator": "ULS", "convention": "lisrel", "meanstructure": True}),
        ("constrained", "holzinger", {"group": "school"}),
    ],
)
def test_a_batch_equals_fresh_fits(model, data, options):
    fit = semcore.fit(MODELS[model], table(data), **options)
    generator, names = np.random.default_rng(0), list(fit._result.table.observed)
    rows = [block[generator.integers(len(block), size=(3, len(block)))] for block in own_rows(fit._result)]
    batch = fit._result.replicate(rows)
    for b in range(3):
        frames = [table().iloc[:0, :0].assign(**dict(zip(names, block[b].T))) for block in rows]
        fresh = semcore.fit(MODELS[model], frames, **{name: v for name, v in options.items() if name != "group"})
        np.testing.assert_allclose(batch.values[b], fresh.estimates["est"], atol=1e-5)


def test_defined_and_standardized_parameters_and_counts():
    fit = semcore.fit(MODELS["democracy"], table("democracy"))
    boot = fit.bootstrap(200, seed=1)
    np.testing.assert_allclose(boot.draws["indirect"], boot.draws["dem60 ~ ind60"] * boot.draws["dem65 ~ dem60"])
    assert row(boot.standardized(), "indirect", ":=")["se"] == pytest.approx(
        row(fit.standardized(), "indirect", ":=")["se"], rel=0.2
    )
    negative = (
        (boot.draws[[name for name in boot.draws if "~~" in name and len(set(name.split())) == 2]] < 0)
        .any(axis=1)
        .sum()
    )
    assert 0 < negative <= boot.improper and boot.failed == boot.draws["indirect"].isna().sum()
    assert f"{boot.improper} are improper" in boot.summary() and "Bollen-Stine" in boot.summary()


def test_bollen_stine():
    fit = semcore.fit(TWO, table(), group="school", group_equal=["loadings", "intercepts"])
    frames = [
        table().iloc[:0, :0].assign(**{f"x{k + 1}": v for k, v in enumerate(rows.T)})
        for rows in fit._result.exact_rows()[0]
    ]
    assert semcore.fit(TWO, frames, group_equal=["loadings", "intercepts"]).measures["chisq"] < 1e-8
    normal = semcore.fit(TWO, semcore.simulate(semcore.fit(TWO, table()), 2000, seed=4))
    assert normal.bootstrap(500, seed=1).bollen_stine()["pvalue"] == pytest.approx(normal.measures["pvalue"], abs=0.07)


def test_moments_cannot_be_resampled():
    with pytest.raises(semcore.SemError, match="no raw data"):
        semcore.fit("F =~ anomia67 + powerl67 + educ", semcore.datasets.alienation()).bootstrap(10)


def test_progress_goes_to_standard_error(capsys):
    semcore.fit("x4 ~ x1", table()).bootstrap(20, seed=1, progress=True)
    printed = capsys.readouterr()
    assert "Bootstrap" in printed.err and not printed.out


def test_a_seed_gives_one_result_for_any_workers():
    fit = semcore.fit(TWO, table())
    alone = fit.bootstrap(600, seed=7).estimates
    with ThreadPoolExecutor(3) as threads:
        assert fit.bootstrap(600, seed=7, executor=threads).estimates.equals(alone)
    assert fit.bootstrap(600, seed=7, n_jobs=2).estimates.equals(alone)
    assert not fit.bootstrap(600, seed=8).estimates.equals(alone)


class Killing:
    """An executor that kills one of the cluster's workers when the first task has finished."""

    def __init__(self, client):
        self.executor, self.submitted = client.get_executor(pure=False), []
        self.victim, self.killed_with_work_left = next(iter(client.run(os.getpid).values())), None

    def submit(self, function, task):
        self.submitted.append(self.executor.submit(function, task))
        if len(self.submitted) == 8:
            wait(self.submitted, return_when=FIRST_COMPLETED)
            self.killed_with_work_left = not all(future.done() for future in self.submitted)
            os.kill(self.victim, getattr(signal, "SIGKILL", signal.SIGTERM))
        return self.submitted[-1]


@pytest.mark.filterwarnings("ignore::semcore.SemWarning")
def test_a_dask_cluster_survives_a_killed_worker():
    distributed = pytest.importorskip("distributed")
    fit, study = semcore.fit(MODELS["cfa"], table()), {"n": 150, "replications": 300, "seed": 2}
    chains = {"draws": 20, "warmup": 20, "chains": 2, "seed": 3}
    place = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**place) as cluster, distributed.Client(cluster) as client:
        killing = Killing(client)
        boot = fit.bootstrap(2000, seed=1, executor=killing)
        power = semcore.power(fit, **study, executor=client.get_executor(pure=False))
        posterior = semcore.sample(TWO, table(), **chains, executor=client.get_executor(pure=False))
        assert killing.killed_with_work_left and killing.victim not in client.run(os.getpid).values()
    assert boot.estimates.equals(fit.bootstrap(2000, seed=1).estimates)
    assert power.estimates.equals(semcore.power(fit, **study).estimates)
    assert posterior.draws.equals(semcore.sample(TWO, table(), **chains).draws)
