"""Work is refused if it cannot fit in memory, and only then. benchmarks/memory.py measures more and larger work."""

import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import semcore
from benchmarks.memory import ORDINAL, POPULATION, PRODUCT, after, calling, correlations, fitting, sample
from semcore import limits
from semcore.errors import OptionError
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::semcore.SemWarning")
GROUPS = {"data": {"groups": 150}}
TOO_LARGE = {
    "WLSMV": lambda: fitting(100, 300, **ORDINAL),
    "DWLS": lambda: fitting(100, 300, estimator="DWLS"),
    "ULSMV": lambda: fitting(100, 300, estimator="ULSMV"),
    "ULS": lambda: fitting(200, 300, estimator="ULS"),
    "FIML": lambda: fitting(100, 300, missing="fiml", data={"holes": 0.01}),
    "patterns": lambda: fitting(30, 3000, missing="fiml", data={"holes": 0.2}),
    "MML": lambda: fitting(120, 300, estimator="MML", **ORDINAL),
    "robust groups": lambda: fitting(9, 40, estimator="MLR", **GROUPS),
    "product indicators": lambda: fitting(150, 2700, 3, lines=PRODUCT, interaction="product"),
    "tables": lambda: correlations(120, 30, "correlations"),
    "correlations' covariances": lambda: correlations(70, 2, "vcov"),
    "residuals": lambda: after(fitting(200, 300), "residuals"),
    "modification indices": lambda: after(fitting(9, 40, **GROUPS), "modification_indices"),
    "effects": lambda: after(fitting(9, 40, **GROUPS), "effects"),
    "bootstrap": lambda: after(fitting(9, 100), "bootstrap", 10**6),
    "plausible values": lambda: after(fitting(9, 100), "plausible_values", 10**6),
    "simulate": lambda: calling(semcore.simulate, POPULATION, 10**7),
    "power": lambda: calling(semcore.power, POPULATION, "F =~ a + b + c + d", n=10**7),
    "sample": lambda: calling(semcore.sample, *sample(9, 100), draws=10**6),
    "grid": lambda: calling(semcore.eap, np.eye(8), np.full((8, 3), 0.4), np.zeros(8), grid=100),
    "columns": lambda: calling(semcore.network, sample(3000, 5)[1]),
}
JUST_FITS = {
    "WLSMV": lambda: fitting(45, 300, **ORDINAL),
    "WLS": lambda: fitting(36, 1000, estimator="WLS"),
    "FIML": lambda: fitting(38, 300, missing="fiml", data={"holes": 0.001}),
    "residuals": lambda: after(fitting(45, 300, estimator="MLM"), "residuals"),
    "simulate": lambda: calling(semcore.simulate, POPULATION, 400_000),
}


@pytest.fixture
def traced():
    fitting(4, 50, **ORDINAL)()  # imports are slow to trace
    yield tracemalloc.start
    tracemalloc.stop()


@pytest.mark.parametrize("name", TOO_LARGE)
def test_work_is_refused_with_its_size_before_it_allocates(name, monkeypatch, traced):
    work = TOO_LARGE[name]()
    monkeypatch.setattr(limits, "memory_left", lambda: 100e6)
    traced()
    with pytest.raises(semcore.SemError, match=r"takes at least [\d.,]+ [MG]B, and this process has 100 MB left\. \w+"):
        work()
    assert tracemalloc.get_traced_memory()[1] < 50e6


@pytest.mark.parametrize("name", JUST_FITS)
def test_work_that_fits_is_not_refused(name, monkeypatch, traced):
    """The tracer misses LAPACK's copies of a matrix that it inverts, which are a quarter more for WLS."""
    work = JUST_FITS[name]()
    asked = []
    monkeypatch.setattr(limits, "check_memory", lambda n, *_: asked.append(tracemalloc.get_traced_memory()[0] + 8 * n))
    traced()
    work()
    peak = tracemalloc.get_traced_memory()[1] * (1.25 if name == "WLS" else 1)
    assert 0.5 * peak < max(asked) <= peak


@pytest.mark.parametrize("options", [{}, ORDINAL])
def test_wls_with_too_few_rows_is_refused_before_its_weights_are_made(options, traced):
    work = fitting(100, 300, estimator="WLS", **options)
    traced()
    with pytest.raises(semcore.SemError, match="statistics are singular with 300 rows"):
        work()
    assert tracemalloc.get_traced_memory()[1] < 20e6


def test_a_failed_allocation_is_a_refusal_too(monkeypatch):
    monkeypatch.setattr("semcore.estimators.moments.fitting.solve", lambda *_: np.empty(2**59))
    with pytest.raises(semcore.SemError, match="not enough memory.*4.00 EiB"):
        fitting(4, 50)()


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/jobs/7", {"jobs/7/memory.max": "max", "jobs/memory.max": "300000000"}),
        ("0::/", {"memory.max": "300000000"}),
        ("5:cpu:/a\n4:memory:/docker/7", {"memory/memory.limit_in_bytes": "300000000", "a/memory.max": "1"}),
    ],
)
def test_a_control_groups_limit_counts_less_what_is_held(membership, files, tmp_path, monkeypatch):
    contents = {"proc/self/cgroup": membership, "proc/self/status": "Name:\tpython\nRssAnon:\t    1000 kB"}
    for name, text in (contents | {f"sys/fs/cgroup/{name}": text for name, text in files.items()}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(limits, "_ROOT", tmp_path)
    assert limits.memory_left() == 300_000_000 - 1_024_000


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no sysconf")
@pytest.mark.parametrize(("pages", "left"), [(1000, 4_096_000), (-1, 1e12)])
def test_without_linuxs_files_there_is_physical_memory_or_a_terabyte(pages, left, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "_ROOT", tmp_path)
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(os, "sysconf", {"SC_PAGE_SIZE": 4096, "SC_PHYS_PAGES": pages}.get)
    assert limits.memory_left() == left


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize("kind", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_what_is_left_under_a_ulimit_can_be_had_and_no_more(kind):
    script = f"""
import mmap, resource
from semcore.limits import memory_left
resource.setrlimit(resource.{kind}, (200_000_000, 200_000_000))
left = int(memory_left())
mmap.mmap(-1, left - 2_000_000, mmap.MAP_PRIVATE).close()
print("had")
mmap.mmap(-1, left + 2_000_000, mmap.MAP_PRIVATE)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout == "had\n" and "Cannot allocate memory" in done.stderr


def test_too_many_rows_to_simulate_is_an_error_in_an_option(monkeypatch):
    monkeypatch.setattr(limits, "memory_left", lambda: 100e6)
    with pytest.raises(OptionError, match="Draw them in parts"):
        semcore.simulate(POPULATION, 10**9)
