"""The matrix language as text: forms, elements, groups, data commands and mistakes."""

import contextlib
import random
import re

import numpy as np
import pytest

import semcore
from semcore import SemError
from semcore.data.files.saved_matrix import lower_triangle
from semcore.data.files.system_files import write_dsf
from semcore.estimators.moments.gamma import empirical_gamma
from semcore.model import lisrel_form
from semcore.syntax.command_files.asymptotic import acov_text
from semcore.syntax.lisrel import parser as lisrel
from semcore.syntax.program import Context

COV = np.array([[4, 2, 1], [2, 9, 3], [1, 3, 16.0]])
CM = "CM\n4 2 9 1 3 16\n"
SATURATED = "MO NX=3 NK=3 LX=ID TD=ZE\nOU\n"


def program(text, **context):
    return next(lisrel.parse(text, Context(**context)))


def model(text):
    return program(text, need_data=False)


def pattern(text, name, group=1):
    """A matrix's rows: a star for a free parameter, or the fixed value."""
    table = model(text).table
    rows = lisrel_form.element_rows(table, table.layout, name, group)

    def shown(r):
        fixed = r < 0 or not table.parameters[r].free
        return f"{table.parameters[r].value if r >= 0 else 0:g}" if fixed else "*"

    return " ".join("".join(map(shown, row)) for row in rows)


def parameter(table, name, group, i, j):
    return table.free_index[lisrel_form.element_rows(table, table.layout, name, group)[i - 1, j - 1]]


FULL = "MO NY=3 NE=3 NX=3 NK=2 LY=ID LX=IZ "


@pytest.mark.parametrize(
    ("keywords", "name", "expected"),
    [
        ("", "BE", "000 000 000"),
        ("", "GA", "** ** **"),
        ("", "PH", "** **"),
        ("", "PS", "*00 0*0 00*"),
        ("", "TE", "*00 0*0 00*"),
        ("", "TH", "000 000 000"),
        ("", "LY", "100 010 001"),
        ("", "LX", "10 01 00"),
        ("LX=ZI", "LX", "00 10 01"),
        ("BE=SD", "BE", "000 *00 **0"),
        ("BE=FU", "BE", "000 000 000"),
        ("BE=FU,FR", "BE", "0** *0* **0"),
        ("GA=DI", "GA", "*0 0* 00"),
        ("GA=FI", "GA", "00 00 00"),
        ("PH=ST", "PH", "1* *1"),
        ("PH=ST,FR", "PH", "** **"),
        ("PH=ST,FI", "PH", "10 01"),
        ("PH=ID", "PH", "10 01"),
        ("PH = diagonal , free", "PH", "*0 0*"),
        ("PS=SY", "PS", "*** *** ***"),
        ("PS=SY PS=FI", "PS", "000 000 000"),
        ("TD=SY", "TD", "*00 0*0 00*"),
        ("TD=FR,SY", "TD", "*** *** ***"),
        ("TE=ZE", "TE", "000 000 000"),
        ("TH=FR", "TH", "*** *** ***"),
        ("TY=FR", "TY", "* * *"),
        ("TY=FR", "KA", "0 0"),
        ("C\n BE=SD", "BE", "000 *00 **0"),
        ("GA=FI\nFR GA(1,2)-GA(3,1)", "GA", "0* ** *0"),
        ("PS=SY,FI\nFR PS(1,1)-PS(2,2)", "PS", "**0 **0 000"),
        ("\nFI TE(1)-TE(2)\nVA 2 TE 2", "TE", "000 020 00*"),
        ("\nFR TE(1,3)", "TE", "*0* 0*0 *0*"),
        ("\nST 5 ALL\nFI GA 1 1", "GA", "5* ** **"),
        ("\nVA 5 ALL", "LX", "10 01 00"),
        ("\nVA 3 BE 2 1\nEQ BE 2 1 GA 1 1", "GA", "3* ** **"),
        ("\nEQ GA 1 1 BE 2 1", "BE", "000 *00 000"),
        ("\nPA GA\n*\n2(1 0)\n0 1", "GA", "*0 *0 0*"),
        ("\nPA GA\n(2I1)\n10\n10\n01", "GA", "*0 *0 0*"),
        ("\nPA GA\n(40I1)\n10\n10\n01", "GA", "*0 *0 0*"),
        ("\nPA GA\n(6I1)\n101001", "GA", "*0 *0 0*"),
        ("\nPA TE\n1 0 1", "TE", "*00 000 00*"),
        ("TE=SY\nPA TE\n1\n0 1\n1 0 1", "TE", "*0* 0*0 *0*"),
        ("TE=SY\nPA TE\n1 0 1\n0 1 0\n0 0 1", "TE", "*0* 0*0 *0*"),
        ("GA=FI\nMA GA\n2*1 ,, 4 /", "GA", "11 04 00"),
    ],
)
def test_forms_modes_and_commands(keywords, name, expected):
    assert pattern(FULL + keywords, name) == expected


@pytest.mark.parametrize(
    "commands",
    [
        "FR BE(2,1) BE(3,2)",
        "free be 2 1 be 3 2",
        "FR BE (2, 1)BE(3,2)",
        "FR BETA(2,1), BETA(3,2) ! both",
        "FR BE 2 1; FR BE 1 3 2 /* with the group",
        "FR BE(2,1) C\n\tBE(3,2)",
        "FR BE 2 1C\nBE 3,2",
    ],
)
def test_every_way_to_write_elements(commands):
    assert pattern(f"{FULL}\n{commands}", "BE") == "000 *00 0*0"


def groups(*later):
    first = f"DA NG={len(later) + 1}\nMO NX=3 NK=1\nVA 1 LX 1 1\nFR LX 2 1 LX 3 1\nOU\n"
    return first + "".join(f"DA\n{text}\nOU\n" for text in later)


def test_invariance_carries_over_until_it_is_restated():
    table = model(groups("MO LX=IN", "MO", "MO LX=PS", "MO")).table
    numbers = [parameter(table, "LX", g, 2, 1) for g in range(1, 6)]
    assert numbers[0] == numbers[1] == numbers[2]
    assert len(set(numbers)) == 3
    assert pattern(groups("MO LX=FU,FI"), "LX", 2) == "0 0 0"


def test_fr_releases_from_invariance_and_eq_moves_one_element():
    found = model(groups("MO LX=IN", "MO\nFR LX 2 1", "MO\nEQ LX 3 2 1 LX 2 1"))
    a, b, c, d = (parameter(found.table, "LX", g, 2, 1) for g in range(1, 5))
    assert a == b != c == d
    assert len({parameter(found.table, "LX", g, 3, 1) for g in range(1, 5)}) == 1
    assert not found.notes


def test_invariance_is_with_the_first_group_and_says_so_where_that_matters():
    found = model(groups("MO LX=IN\nFR LX 2 1", "MO"))
    assert parameter(found.table, "LX", 3, 2, 1) == parameter(found.table, "LX", 1, 2, 1)
    assert "LX(3,2,1)" in found.notes[0]


def test_pattern_labels_and_references_to_later_groups():
    text = "DA NG=2\nMO NX=3 NK=1 PH=ST\nPA LX\n2 2 3\nEQ TD 1 1 TD 2 1 1\nOU\nDA\nMO\nPA LX\n3 1 2\nOU"
    table = model(text).table
    numbers = [parameter(table, "LX", g, i, 1) for g in (1, 2) for i in (1, 2, 3)]
    assert [numbers.index(number) for number in numbers] == [0, 0, 2, 2, 4, 0]
    assert parameter(table, "TD", 1, 1, 1) == parameter(table, "TD", 2, 1, 1)


def test_equalities_join():
    table = model(FULL + "\nEQ TE 1 TE 2\nEQ TE 3 TE 2\nEQ TE 2 TE 1").table
    assert len({parameter(table, "TE", 1, i, i) for i in (1, 2, 3)}) == 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (FULL + "\nEQ BE 2 1 BE 3 1", "EQ fixes BE(3,1) at zero"),
        (FULL + "\nEQ TE 1 TE 2\nFR TE 2", "undoes the earlier EQ on TE(2,2)"),
        (FULL + "AP=1", "PAR(1)"),
        (FULL + "\nOU\nFR BE 2 1", "line 3: a command after the last OU"),
        (groups("MO LX=IN").replace("NG=2", ""), "NG=2"),
    ],
)
def test_likely_slips_get_a_note(text, words):
    assert words in model(text).notes[0]


def test_titles_stacked_problems_and_laziness():
    text = f"TI Data on three things; a study\nDavid's second line\nDA NI=3 NO=50\n{CM}{SATURATED}"
    problems = lisrel.parse(f"{text}Another\nDA NI=3 NO=60\nCM FI=absent\n{SATURATED}", Context())
    assert next(problems).title == "Data on three things; a study\nDavid's second line"
    with pytest.raises(SemError, match="no file 'absent'"):
        next(problems)
    assert len(list(lisrel.parse(text * 2 + "End of problem", Context()))) == 2


MEAN = np.array([1, 2, 3.0])
MOMENTS = COV * 49 / 50 + np.outer(MEAN, MEAN)
CORRELATIONS = COV / np.outer([2, 3, 4], [2, 3, 4])
KM = "KM\n" + " ".join(map(str, lower_triangle(CORRELATIONS))) + "\n"


@pytest.mark.parametrize(
    ("kind", "commands", "expected"),
    [
        ("CM", "CM FU\n4 2 1\n2 9 3\n1 3 16\n", COV),
        ("CM", "CM SY\n(6F2.0)\n 4 2 9 1 316\n", COV),
        ("CM", KM + "SD\n2 3 4\n", COV),
        ("CM", "SD\n2 3 4\n" + KM.replace("KM", "CM"), COV),
        ("CM", KM, CORRELATIONS),
        ("KM", CM + "SD\n5 5 5\n", CORRELATIONS),
        ("PM", KM.replace("KM", "PM"), CORRELATIONS),
        ("MM", CM + "ME\n1 2 3\n", MOMENTS),
        ("CM", "MM\n" + " ".join(map(str, lower_triangle(MOMENTS))) + "\nME\n1 2 3\n", COV),
        ("AM", CM + "ME\n1 2 3\n", np.block([[MOMENTS, MEAN[:, None]], [MEAN, 1]])),
    ],
)
def test_the_matrix_analysed(kind, commands, expected):
    found = program(f"DA NI=3 NO=50 MA={kind}\n{commands}{SATURATED}").source.parts[0]
    np.testing.assert_allclose(found.cov, expected)


@pytest.mark.parametrize(
    ("commands", "expected"),
    [
        ("", ("VAR 1", "VAR 2")),
        ("LA\nSELF-EST 'a b' C surplus", ("SELF-EST", "a b")),
        ("LA\nV1 - V3\nSE\nv3 V1 /", ("V3", "V1")),
        ("LA\nA B C\nSE\nB C\nA", ("B", "C")),
        ("LA\nMODEL FIX OUT\nSE ; 2-3/", ("FIX", "OUT")),
        ("LA\n(3A4)\nabcdefghijkl", ("abcd", "efgh")),
        ("LA\nOUT\nSD\nME\nSE\nME\nOUT /", ("ME", "OUT")),
        ("LA\nonly /", ("only", "VAR 2")),
        ("SE\nlongerthan8 1 /\nLA\na b longerth", ("longerth", "a")),
    ],
)
def test_labels_and_selection(commands, expected):
    assert program(f"DA NI=3 NO=50\n{CM}{commands}\nMO NY=1 NX=1\nOU").table.observed == expected


def test_files_stay_open_and_take_formats(tmp_path):
    (tmp_path / "my data.txt").write_text("112233\n445566\n778899\n123456\n")
    (tmp_path / "m").write_text("4 2 9 1 3 16\n")
    group = "DA NI=3 NO=2 NG=2\nRA FI=My Data.txt FO\n(3F2.1)\n" + SATURATED
    parts = program(group * 2, folder=tmp_path).source.parts
    assert [part.iloc[0, 0] for part in parts] == [1.1, 7.7]
    group = "DA NI=3 NO=9 NG=2\nCM=m %s\n" + SATURATED
    assert len(program(group % "REWIND" + group % "", folder=tmp_path).source.parts) == 2
    with pytest.raises(SemError, match="6 numbers are needed"):
        program(group % "" * 2, folder=tmp_path)
    assert len(list(lisrel.parse((group % "").replace("NG=2", "") * 2, Context(folder=tmp_path)))) == 2


def test_a_system_file(tmp_path):
    write_dsf(tmp_path / "a.dsf", [semcore.Moments(COV, 50, names="a b c")])
    found = program("SY=a.dsf\nSE\nc a /\nMO NY=1 NX=1\nOU", folder=tmp_path)
    assert found.table.observed == ("c", "a")
    np.testing.assert_allclose(found.source.parts[0].cov, COV)


def test_a_missing_code_switches_to_fiml_only_if_it_occurs():
    text = "DA NI=2 MI=-9\nRA\n1 2\n2 1\n4 4\n3 %s\nMO NY=1 NX=1\nOU"
    assert program(text % "-9").options == {"missing": "fiml"}
    assert program(text % "5").options == {}
    listwise = program(text.replace("MI=", "XM=") % "-9")
    assert listwise.source.parts[0].to_numpy().tolist() == [[1, 2], [2, 1], [4, 4]]
    assert listwise.options == {} and "listwise" in listwise.notes[0]


def test_a_format_in_the_command_file_reads_each_group_of_a_file_in_turn(tmp_path):
    (tmp_path / "rows").write_text(" 4\n 2 9\n 1 316\n 8\n 418\n 2 632\n")
    group = f"CM FI=rows FO RE\n(3F2.0)\n{SATURATED}"
    text = f"DA NI=3 NO=50 NG=3\n{group}" + f"DA NO=50\n{group.replace(' RE', '')}" * 2
    found = [part.cov for part in program(text, folder=tmp_path).source.parts]
    np.testing.assert_allclose(found, [COV, COV, 2 * COV])


@pytest.mark.parametrize("head", ["", "a,b\n"])
def test_a_csv_file_with_or_without_names(tmp_path, head):
    (tmp_path / "d.csv").write_text(f"{head}1,2\n2,1\n4,4\n")
    found = program("DA NI=2\nRA=d.csv\nMO NY=1 NX=1\nOU", folder=tmp_path)
    assert found.source.parts[0].to_numpy().tolist() == [[1, 2], [2, 1], [4, 4]]


@pytest.mark.parametrize(
    ("commands", "name", "expected", "note"),
    [
        ("\nFI GA(2) - GA(4)\nOU", "GA", "*0 00 **", None),
        ("\nFR BE 4 BE(8)\nOU", "BE", "000 *00 0*0", "BE(4) as BE(2,1)"),
        ("TD=SY\nFI TD 2\nOU", "TD", "*00 000 00*", "TD(2) as TD(2,2)"),
        ("\nFI TD 2\nOU", "TD", "*00 000 00*", None),
        ("\nFI GA(1,1)-GA(2,1)\nOU", "GA", "00 0* **", "over 3 elements"),
        ("\nOU MA=KM", "GA", "** ** **", "a file called KM"),
    ],
)
def test_single_indices_and_what_may_be_misread(commands, name, expected, note):
    assert pattern(FULL + commands, name) == expected
    assert [note in found for found in model(FULL + commands).notes] == ([] if note is None else [True])


def test_asymptotic_covariances_give_wls_on_the_selected_variables(tmp_path):
    frame = semcore.datasets.holzinger()[["x1", "x2", "x3", "x4", "x5"]]
    (tmp_path / "w.acm").write_text(acov_text(empirical_gamma(frame.to_numpy(), False)))
    numbers = " ".join(map(str, lower_triangle(frame.cov().to_numpy())))
    path = tmp_path / "m.ls8"
    path.write_text(f"DA NI=5 NO=301\nCM\n{numbers}\nAC FI=w.acm\nSE\n5 1 2 4 /\nMO NX=4 NK=1 LX=FR PH=ST\nOU")
    fit = semcore.run(path)[0]
    other = semcore.fit("f =~ x5 + x1 + x2 + x4", frame, estimator="WLS")
    assert fit.measures["chisq"] == pytest.approx(other.measures["chisq"], rel=1e-6)


def test_wls_on_correlations_is_the_weighted_mean_of_meta_analysis(tmp_path):
    """The asymptotic covariances leave out the diagonal, and NO=1 makes their scale that of the estimates."""
    effects, variances, text = np.array([0.2, 0.5, 0.35]), np.array([0.04, 0.02, 0.05]), ""
    for k, (effect, variance) in enumerate(zip(effects, variances)):
        (tmp_path / f"{k}.ack").write_text(f"(6E12.5)\n{variance:12.5E}\n")
        text += f"DA NG=3 NI=2 NO=1 MA=KM\nKM\n1 {effect} 1\nAC={k}.ack SY\nMO NX=2 NK=2 LX=ID PH=ST,FR TD=ZE\n"
        text += "EQ PH(1,2,1) PH(2,2,1) PH(3,2,1)\n" * (k == 2) + "OU ME=WL\n"
    (tmp_path / "m.ls8").write_text(text)
    with pytest.warns(semcore.SemWarning, match="N times"):
        fit = semcore.run(tmp_path / "m.ls8")[0]
    pooled = np.average(effects, weights=1 / variances)
    row = fit.estimates.query("op == '~~' and lhs != rhs").iloc[0]
    assert (row.est, row.se) == pytest.approx((pooled, (1 / variances).sum() ** -0.5))
    assert (fit.measures["chisq"], fit.measures["df"]) == pytest.approx(
        (((effects - pooled) ** 2 / variances).sum(), 2)
    )


HEAD = f"DA NI=3 NO=50\n{CM}"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEAD + "MO NX=3 NK=1\nFR LX(4,1)", "line 5: There is no LX(4,1): LX is 3 by 1"),
        (HEAD + "MO NX=3 NK=1\nFR LX(2,1) C\n LZ(3,1)", "line 6: Expected a matrix element"),
        (HEAD + "MO NX=3 NK=1\nFR LX(2,1)\nLX(3,1)", "end that with C"),
        (HEAD + "MO NX=3 NK=1\nFR LX(2,2,1)", "NG is 1"),
        (HEAD + "MO NX=3 NK=1 LX=SD", "LX cannot be 'SD'"),
        (HEAD + "MO NX=3 NK=1 LX=ID", "IZ or ZI"),
        (HEAD + "MO NX=3 NK=1 LX=IN", "earlier group"),
        (HEAD + "MO NX=4", "make 4 variables"),
        (HEAD + "MO NY=3\nFR TE 1", "Give NE"),
        (HEAD + "MO NY=1 NX=2 FI PH=DI", "fixed x"),
        (HEAD + "FR LX 1 1\nMO NX=3", "after the group's MO"),
        (HEAD + "MO NX=3 NK=1\nPA LX\n1 1", "3 numbers are needed for PA LX"),
        (HEAD + "MO NX=3\nCO PAR(1)=PH(1,1)", "AP is 0"),
        (HEAD + "MO NX=3 AP=2\nCO PAR(1)=PAR(2)\nCO PAR(2)=2*PAR(1)", "in terms of itself"),
        (HEAD + "MO NX=3\nPL PH 1 1", "PL"),
        (HEAD + "WM=weights\nMO NX=3", "WM is not supported"),
        (HEAD + "MO NX=3\nOU RC=.1", "RC is not supported"),
        (HEAD + "MO NX=3\nOU ME=XY", "no method"),
        (HEAD + "MO NX=3\nOU QQ", "no output option 'QQ'"),
        (HEAD + "LA\na b\nMO NX=3", "3 labels are needed"),
        (HEAD + "LA\na b c\nSE\na d /\nMO NX=2", "SE names 'd'"),
        (HEAD + "SD\n1 1 1\nMO NX=3", "SD contradicts"),
        (HEAD + "7\nMO NX=3", "more numbers"),
        (HEAD + "MO NX=3\n" + HEAD, "Add an OU line"),
        (HEAD.replace("NO=50", "NO=50 NG=2") + SATURATED, "ends after 1"),
        (HEAD.replace("NO=50", "") + SATURATED, "NO="),
        ("DA NI=2 MA=PM\nRA\n1 2\n2 1\n3 3\nMO NX=2", "polychoric"),
        ("DA NI=3 NO=5\nCM\n1 2\nMO NX=3", "6 numbers are needed"),
    ],
)
def test_mistakes_are_named(text, words):
    with pytest.raises(SemError, match=re.escape(words)):
        program(text)


def test_output_keywords():
    found = program(
        HEAD + "MO NX=3 NK=1 LX=FR\nNF TD 2 1\nPATH DIAGRAM\nOU me=gls nd=4 it= 50 DF=-1 MR MI XM C\nAD=OFF WP SE TV"
    )
    assert found.options == {"estimator": "GLS", "max_iterations": 50, "extra_df": -1}
    assert (found.output.decimals, found.output.sections, found.output.diagram) == (4, {"RS", "EF", "VA"}, True)
    assert found.output.hidden == {(("VAR 1", "~~", "VAR 2"), 1)}


SEED = f"""Two groups
DA NI=3 NO=50 NG=2 AP=2 MA=CM
LA ; a 'b c' d
{KM}SD
(3F2.0)
 2 3 4
ME ; 3*1
SE ; d 1 2 /
MO NY=2 NX=1 NE=1 NK=1 LY=FU,FI PH=ST TD=ZE TY=FR BE=SD
LE ; F
PA LY
2(1)
MA TE
.5 .5
FR LX(1,1) TE(1,1)-TE(2,2)
VA 1.5 LY 1 1
CO PAR(1)=GA(1,1)**2+C
 2*PAR(2)
IR PS(1) >0 <5
NF LY 1 1
OU SC ND=3 ME=ML
DA NO=4 MI=9
RA
1 2 3
4 9 6
2 1 1
5 5 2
MO LY=IN TE=SP
EQ PS 1 1 1 PS 1 1 PAR(2)
ST .5 ALL
OU
"""


def test_mutated_text_parses_or_raises_a_sem_error():
    generator, words = random.Random(4), re.findall(r"\w+|\W", SEED)
    extra = [*words, "0", "-1", "999999999", "1e999", "ALL", "FI", "AM", "MM", "IN", "NK=0", "NE=0", "é", "²", "\0"]
    assert program(SEED).table.n_groups == 2
    parsed = 0
    for _ in range(500):
        mutated = list(words)
        for _ in range(generator.randint(1, 3)):
            k = generator.randrange(len(mutated))
            mutated[k : k + generator.choice((0, 1, 1, 6))] = generator.choices(extra, k=generator.randint(0, 2))
        with contextlib.suppress(SemError):
            parsed += len(list(lisrel.parse("".join(mutated), Context(need_data=generator.random() < 0.8))))
    assert 20 < parsed < 400


@pytest.mark.parametrize("commands", ["MA LX\n1/2 1 1", "MA LX\n1 / 1 / 1", "PA LX\n1 / 0 1"])
def test_numbers_after_a_slash_are_not_lost(commands):
    with pytest.raises(SemError, match="numbers after it"):
        model(f"DA NI=3 NO=99\nMO NX=3 NK=1\n{commands}\nOU")
    assert pattern("DA NI=3 NO=99\nMO NX=3 NK=1\nMA LX\n2 / 1st of 1/2/99\nOU", "LX") == "2 0 0"


def test_a_slash_among_means_loses_no_number():
    with pytest.raises(SemError, match="numbers after it"):
        program(f"DA NI=3 NO=99\n{CM}ME\n1 / 2 3\n{SATURATED}")


@pytest.mark.parametrize("bounds", [">0.9 >0.1 <2 <3", ">0.1 <2\nIR TD 1 1 >0.9 <3"])
def test_every_bound_holds(bounds):
    table = model(f"DA NI=3 NO=99\nMO NX=3 NK=1 LX=FR\nIR TD 1 1 {bounds}\nOU").table
    found = table.parameters[lisrel_form.element_rows(table, table.layout, "TD", 1)[0, 0]]
    assert (found.lower, found.upper) == (0.9, 2)
