import random
import re
import unicodedata
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import semcore
from semcore.model.expression import Call, Name, Number, as_text, evaluate
from semcore.syntax.arithmetic import parse_expression
from semcore.syntax.lavaan.parser import parse
from semcore.syntax.program import Context
from semcore.syntax.tokens import Cursor, tokenize
from tests.support import CFA_CHISQ, MODELS, table


def rows(text, groups=None):
    return [(str(r), r.group, r.free, r.value, r.label) for r in parse(text, Context(n_groups=groups)).table.parameters]


@pytest.mark.parametrize(
    "text",
    [
        "F=~a+b+c",
        "F =~ a +\n  b + # why\n\n c",
        "F =~ a\n + b\n + c ! why",
        "F =~\n a + b + c;",
        "F =~ a; F =~ b; F = ~ c",
        "`F` =~ 1*a + NA*b + c(NA)*c",
        "F =~ (3 - 1)/2*a + b + c",
    ],
)
def test_equivalent_spellings(text):
    assert rows(text) == rows("F =~ a + b + c")


def test_each_element_of_a_vector_is_read_by_itself():
    found = [
        row for row in rows('F =~ a + c(0.5, v, NA)*b + start(c(1, 2, 3))*"k"*c', 3) if row[0] in ("F =~ b", "F =~ c")
    ]
    assert [row[2:] for row in found[::2]] == [(False, 0.5, ""), (True, None, "v"), (True, None, "")]
    assert [row[2:] for row in found[1::2]] == [(True, 1, "k"), (True, 2, "k"), (True, 3, "k")]


@pytest.mark.parametrize(
    ("text", "words", "marked"),
    [
        ("F =~ x1 + x2\nG =~ x4 + xx5", "line 2.*Did you mean 'x5'", "xx5"),
        ("F =~ x1 + x2 x3", "Join terms with", "x3"),
        ("F =~ x1 + x2 +", "the statement ends", ""),
        ("F =~ x1 + 2x", "backticks", "2x"),
        ("F =~ x1 + strat(1)*x2", "Did you mean 'start'", "strat"),
        ("F =~ x1 + c(1, 2)*x2", "2 values, but there is 1 group", "c"),
        ("F =~ x1 + a*x2\nd := a*bb", "No parameter is labelled 'bb'", "bb"),
        ("F =~ x1 + a*x2\nd := system(a)", "no function 'system'", "system"),
        ("F =~ x1 + 1*x2\nF =~ 2*x2", "two different values", "2"),
        ('F =~ x1 + equal("F=~x9")*x2', "no parameter 'F=~x9'", "equal"),
        ("F =~ x1 + x2\nF = x3", "no operator", "="),
        ("F <~ x1 + x2\nx3 ~ F", "not supported", "<~"),
        ("level: 1\nF =~ x1 + x2", "not supported", "level"),
        ("x1 ~ x1", "path to itself", "x1"),
        ("F =~ x1 + a*x2\nd := " + "(" * 500 + "a" + ")" * 500, "levels of nesting", "("),
    ],
)
def test_errors_mark_the_place(text, words, marked):
    with pytest.raises(semcore.SemError, match=words) as caught:
        semcore.fit(text, table())
    line, marks = str(caught.value).split("\n")[-2:]
    assert line[marks.index("^") : marks.rindex("^") + 1] == marked


def test_any_name_and_pasted_text():
    data = table().rename(
        columns={"x1": "1st item", "x2": unicodedata.normalize("NFD", "größe"), "x3": "視覚", "x4": "हिंदी"}
    )
    model = "visual\u00a0=~ \u22121*`1st item` + größe + 視覚\r\ntextual =~ हिंदी + “a”*x5 + x6\rspeed =~ x7 + x8 + x9"
    assert semcore.fit(model, data).measures["chisq"] == pytest.approx(CFA_CHISQ)


@pytest.mark.parametrize(
    ("text", "value"), [("-2^2", -4), ("2^-1", 0.5), ("2^3^2", 512), ("8/2/2", 2), ("1-2-3", -4), ("2*-3+1", -5)]
)
def test_precedence(text, value):
    assert evaluate(parse_expression(Cursor(tokenize(text))), {}) == value


TREES = st.recursive(
    st.sampled_from([Name("a"), Name("b"), Number(2.0), Number(-0.5)]),
    lambda inner: st.one_of(
        st.builds(Call, st.sampled_from(["+", "*"]), st.tuples(inner, inner)),
        st.builds(Call, st.sampled_from(["neg", "tanh"]), st.tuples(inner)),
        st.builds(lambda x: Call("inv", (Call("+", (Call("^", (x, Number(2.0))), Number(2.0))),)), inner),
    ),
    max_leaves=8,
)


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(TREES)
def test_an_expression_survives_printing(tree):
    values = {"a": 0.7, "b": -1.3}
    assert evaluate(parse_expression(Cursor(tokenize(as_text(tree)))), values) == pytest.approx(evaluate(tree, values))


PIECES = [
    "=~",
    "~~",
    "~",
    "*",
    "+",
    "-",
    ":",
    ":=",
    "==",
    "<",
    ">",
    "|",
    "(",
    ")",
    ",",
    "c(",
    "NA",
    "0",
    "1",
    "-1",
    "1e9",
    "1e999",
]
PIECES += [
    "\n",
    ";",
    "`",
    '"',
    "#",
    "a",
    "x1",
    "x4",
    "visual",
    "start(",
    "lower(",
    "exp(",
    "log(",
    "^",
    "/",
    "?",
    "é",
    "\x00",
]


def mutated(text, generator):
    parts = re.findall(r"\w+|\s+|=~|~~|:=|==|.", text)
    for _ in range(generator.randint(1, 2)):
        at = generator.randrange(len(parts))
        alike = [part for part in parts if part[0].isalnum() == parts[at][0].isalnum()]
        parts[at : at + generator.randint(0, 1)] = [generator.choice(generator.choice([PIECES, alike, alike, [" "]]))]
    return "".join(parts)


@pytest.mark.parametrize("name", ["mimic", "chain", "loop", "modifiers", "constrained"])
def test_mutated_text_fits_or_raises_a_sem_error(name):
    generator, data, fitted = random.Random(name), table(), 0
    for _ in range(80):
        text = mutated(MODELS[name], generator)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", semcore.SemWarning)
            try:
                fitted += bool(
                    semcore.fit(text, data, group="school" if "c(" in text else None, max_iterations=20).summary()
                )
            except semcore.SemError:
                continue
    assert fitted > 5
