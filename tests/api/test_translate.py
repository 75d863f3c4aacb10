"""A translation must give the fit of its original."""

import ast
import random
import re

import numpy as np
import pandas as pd
import pytest

import semcore
from semcore.api.translate import translate
from semcore.data.files.saved_matrix import lower_triangle

pytestmark = pytest.mark.filterwarnings("ignore::semcore.SemWarning")

NAMES = [f"x{k}" for k in range(1, 10)]
SCHOOLS = [part[NAMES] for _, part in semcore.datasets.holzinger().groupby("school", sort=False)]
ODD = ["job rank", "Group", "1st", "a-b", "Größe", "to", "it's", "Set", "c"]


def options_in(text):
    line = re.search(r"(?m)^[#!] Options: (.*)$", text)
    keywords = ast.parse(f"f({line[1] if line else ''})").body[0].value.keywords
    return {keyword.arg: ast.literal_eval(keyword.value) for keyword in keywords}


def translated(tmp_path, text, to):
    (tmp_path / "model.txt").write_text(text, encoding="utf-8")
    return translate(tmp_path / "model.txt", to)


def by_cell(fit, column):
    def cell(row):
        if row.op == "=~":
            return row.rhs, "~", row.lhs, row.group
        lhs, rhs = sorted((row.lhs, row.rhs)) if row.op == "~~" else (row.lhs, row.rhs)
        return lhs, row.op, rhs, row.group

    return {cell(row): getattr(row, column) for row in fit.estimates.itertuples() if row.free and row.group}


def assert_same(first, second, column="est"):
    assert first.converged and second.converged
    assert second.measures["df"] == first.measures["df"]
    assert second.measures["chisq"] == pytest.approx(first.measures["chisq"], abs=1e-4)
    ours, theirs = by_cell(first, column), by_cell(second, column)
    assert {cell: theirs[cell] for cell in ours} == pytest.approx(ours, abs=1e-3)


def numbers(values):
    return " ".join(map(repr, np.asarray(values).tolist()))


def quoted(name):
    return f'"{name}"' if "'" in name else f"'{name}'"


def random_simplis(rng):
    """Text with its moments, and the same moments apart."""
    names = rng.sample(ODD, 9) if rng.random() < 0.4 else NAMES
    x, means = [quoted(name) for name in names], rng.random() < 0.5
    constant, marker = "CONST " * means, rng.choice(["1*", "", "0.5*"])
    model = [f"{x[k]} = {constant}{marker * (k % 3 == 0)}{'FGH'[k // 3]}" for k in range(9)]
    extras = ["G = F", "H = (0.2)*F G", f"{x[8]} = F", f"Let the Errors of {x[1]} and {x[6]} Correlate"]
    extras += [f"Set the Error Variances of {x[3]} and {x[4]} Equal", f"Set the Error Variance of {x[0]} to 0.5"]
    model += rng.sample(extras, rng.randint(0, 4))
    later = [f"{x[1]} = F", f"Set the Error Variances of {x[5]} - {x[8]} Free", f"{x[2]} = G", f"{x[5]} = 0.9*G"]
    later += ["F G H = CONST"] * means
    lines, moments = [], []
    for g in range(rng.choice([1, 2, 3])):
        part = SCHOOLS[g % 2].iloc[g // 2 * 20 :]
        moments.append(semcore.Moments(part.cov().to_numpy(), len(part), part.mean().to_numpy(), names))
        lines += [f"Group {g + 1}", f"Observed Variables {' '.join(x)}", f"Sample Size {len(part)}"]
        lines += ["Covariance Matrix", numbers(lower_triangle(moments[g].cov)), "Means", numbers(moments[g].mean)]
        lines += rng.sample(later, rng.randint(0, 3)) if g else ["Latent Variables F G H", *model]
    return "\n".join([*lines, f"Method = {rng.choice(['ML', 'ML', 'GLS'])}"]), moments, bool(marker)


@pytest.mark.parametrize("seed", range(14))
def test_random_simplis_models_survive_both_translations(tmp_path, seed):
    text, moments, scaled = random_simplis(random.Random(seed))
    original, as_lavaan = semcore.fit(text), translated(tmp_path, text, "lavaan")
    refitted = semcore.fit(as_lavaan, moments, **options_in(as_lavaan))
    assert_same(original, refitted, "est" if scaled else "std_all")
    assert_same(original, semcore.fit(translated(tmp_path, text, "simplis")))


def random_lavaan(rng):
    groups = rng.choice([1, 1, 2])
    first = rng.choice(["x1", "NA*x1", "2*x1"])
    lines = [f"F =~ {first} + {'c(a, a)' if groups > 1 else 'start(0.7)'}*x2 + x3", "G =~ x4 + b*x5 + b*x6"]
    lines += ["F ~~ 1*F"] * (first == "NA*x1")
    structures = ["", "G ~ F", "G ~ F + x7 + x8", "F + G ~ x7 + x8", "x9 ~ F\nx8 ~ G + x7", "S =~ x7", "F ~~ 0*G"]
    structures += ["H =~ x7 + x8 + x9\nTop =~ F + G + H", "G ~ x7\nx7 ~~ x7", "G ~ x7 + x8 + x7:x8"]
    extras = ["x1 ~~ x5", "x3 ~ 1", "x2 ~~ v*x2\nx3 ~~ w*x3\nv == w", "x4 ~~ 0.4*x4"]
    return "\n".join([*lines, rng.choice(structures), *rng.sample(extras, rng.randint(0, 2))]), SCHOOLS[:groups]


@pytest.mark.parametrize("seed", range(16))
def test_random_lavaan_models_survive_simplis_and_the_way_back(tmp_path, seed):
    text, data = random_lavaan(random.Random(seed))
    original, as_simplis = semcore.fit(text, data), translated(tmp_path, text, "simplis")
    assert options_in(as_simplis) == {"convention": "lavaan"}
    refitted = semcore.fit(as_simplis, data, convention="lavaan")
    assert_same(original, refitted)
    assert refitted.measures["npar"] == original.measures["npar"]
    assert_same(original, semcore.fit(translated(tmp_path, as_simplis, "lavaan"), data), "se")


def lisrel(model, data="DA NI=9 NO=156"):
    return f"{data}\nLA\n{' '.join(NAMES)}\nCM\n{numbers(lower_triangle(SCHOOLS[0].cov().to_numpy()))}\n{model}\nOU"


FACTORS = "MO NX=6 NK=2 PH=ST\nLK\nF G\nFR LX 1 1 LX 2 1 LX 3 1 LX 4 2 LX 5 2 LX 6 2\n"


@pytest.mark.parametrize(
    "model",
    [
        FACTORS + "EQ LX 4 2 LX 5 2",
        "MO NY=2 NX=3 BE=FU\nFR BE 2 1\nFI GA 1 3 GA 2 3 GA 2 1",
        "MO NY=6 NX=2 NE=2 PS=SY,FR\nFR LY 2 1 LY 3 1 LY 5 2 LY 6 2\nVA 1 LY 1 1 LY 4 2\nFI GA 1 1 GA 1 2",
    ],
)
def test_the_matrix_language_translates(tmp_path, model):
    original, as_lavaan = semcore.fit(lisrel(model)), translated(tmp_path, lisrel(model), "lavaan")
    for refitted in (
        semcore.fit(as_lavaan, SCHOOLS[0], **options_in(as_lavaan)),
        semcore.fit(translated(tmp_path, lisrel(model), "simplis")),
    ):
        assert_same(original, refitted)
        assert_same(original, refitted, "se")


def test_constraints_bounds_and_defined_parameters_reach_lavaan(tmp_path):
    model = FACTORS + "CO LX(2,1)=LX(3,1)**2\nCO PAR(1)=LX(4,2)*LX(5,2)\nIR TD(4,4) >0.6"
    text = lisrel(model, "DA NI=9 NO=156 AP=1")
    original, as_lavaan = semcore.fit(text), translated(tmp_path, text, "lavaan")
    refitted = semcore.fit(as_lavaan, SCHOOLS[0], **options_in(as_lavaan))
    assert_same(original, refitted)
    defined = [fit.estimates.query("op == ':='")[["est", "se"]].to_numpy() for fit in (original, refitted)]
    assert defined[1] == pytest.approx(defined[0], abs=1e-4)


def test_simplis_carries_raw_data_with_missing_values_and_several_problems(tmp_path):
    rows = SCHOOLS[0].iloc[:, :4].round(2)
    rows.iloc[::7, 1] = -9
    rows.to_csv(tmp_path / "raw.dat", sep=" ", header=False, index=False)
    problem = "Observed Variables a b c d\nRaw Data from File raw.dat\nLatent Variables F\na - d = F\n"
    text = translated(tmp_path, f"{problem}Missing Value Code -9\nEnd of Problem\n{problem}Options ND=4 SC", "simplis")
    originals = semcore.run(tmp_path / "model.txt")
    (tmp_path / "raw.dat").unlink()
    (tmp_path / "new.spl").write_text(text)
    for original, refitted in zip(originals, semcore.run(tmp_path / "new.spl"), strict=True):
        assert_same(original, refitted)
    assert "Number of Decimals = 4" in text and "Options: SC" in text


def test_simplis_carries_an_asymptotic_matrix(tmp_path):
    pd.concat(SCHOOLS).to_csv(tmp_path / "raw.csv", index=False)
    (tmp_path / "a.pr2").write_text("DA NI=9\nRA=raw.csv\nSE 1-5\nOU MA=CM AC=a.acm")
    semcore.run(tmp_path / "a.pr2")
    text = "System File from File a.dsf\nAsymptotic Covariance Matrix from File a.acm\nLatent Variables F\nx2 - x5 = F"
    refitted = semcore.fit(translated(tmp_path, text, "simplis"))
    assert_same(semcore.fit(tmp_path / "model.txt"), refitted, "se")
    assert options_in(translate(tmp_path / "model.txt", "lavaan"))["estimator"] == "WLS"


@pytest.mark.parametrize(
    ("text", "to", "named"),
    [
        ("y ~ a*x + b*z\nab := a*b", "simplis", "defined parameter ab"),
        ("y ~ a*x + b*z\na == 2*b", "simplis", r"constraint a == 2\*b"),
        ("y ~ lower(0)*x", "simplis", "bound on y ~ x"),
        ("F =~ a + b + c\na | 0*t1", "simplis", "threshold"),
        ("y ~ c(a, b, a)*x", "simplis", r"y ~ x \(group 3\) equal to y ~ x \(group 1\)"),
        ("F =~ NA*a + b + c\nF ~ x", "simplis", "F =~ a free"),
        ("y ~ CONST", "simplis", "CONST"),
        (lisrel(FACTORS + "CO LX(2,1)=PAR(1)**2", "DA NI=9 NO=156 AP=1"), "lavaan", r"PAR\(1\)"),
        (lisrel(FACTORS) + " DF=-1", "lavaan", "DF=-1"),
        ("DA NI=2\nRA=a.dat\nOU", "lavaan", "PRELIS"),
        ("y ~ x", "mplus", "not one of"),
    ],
)
def test_what_the_target_cannot_express_is_refused_by_name(tmp_path, text, to, named):
    with pytest.raises(semcore.SemError, match=named):
        translated(tmp_path, text, to)


def test_a_model_whose_data_are_lost_still_reaches_lavaan(tmp_path):
    text = "Observed Variables y x\nCovariance Matrix from File lost.cov\nSample Size 90\ny = x"
    with pytest.warns(semcore.SemWarning, match="lost.cov"):
        assert "\ny ~ x\n" in translated(tmp_path, text, "lavaan")
    with pytest.raises(semcore.SemError, match="lost.cov"):
        translated(tmp_path, text, "simplis")
