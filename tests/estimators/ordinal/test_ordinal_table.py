import pytest

import semcore
from semcore.estimators.ordinal.thresholds import with_thresholds
from semcore.syntax.lavaan.parser import Defaults, parse, partial_cells
from semcore.syntax.program import Context


def table_of(more="", parameterization="delta", equal=(), partial=(), groups=1):
    defaults = Defaults(group_equal=equal, group_partial=partial)
    table = parse("f =~ a + b + c\n" + more, Context(n_groups=groups), defaults).table
    return with_thresholds(table, {"a": 2, "b": 4}, parameterization, equal, frozenset(partial_cells(partial)))


def row(table, lhs, op, rhs, group):
    return table.parameters[table.row_of[(lhs, op, rhs), group]]


def test_what_the_user_states_survives_equal_thresholds():
    table = table_of("b ~*~ c(1, 1)*b\nf ~ c(0, 0)*1\nb | c(u, v)*t1", equal=("thresholds",), groups=2)
    assert row(table, "a", "~*~", "a", 2).free
    assert not row(table, "b", "~*~", "b", 2).free and not row(table, "f", "~1", "", 2).free
    tied = {
        str(one) for one, leader in zip(table.parameters, table.leaders) if table.parameters[leader].group < one.group
    }
    assert tied == {"a | t1", "b | t2", "b | t3", "c ~ 1"}


def test_a_released_error_variance_is_free_in_later_groups_only():
    table = table_of("", "theta", ("thresholds", "residuals"), ("b ~~ b",), groups=2)
    assert [row(table, name, "~~", name, g).value for name in "ab" for g in (1, 2)] == [1, 1, 1, None]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"more": "b | t4"}, "line 2: There is no threshold b \\| t4.*t1 to t3"),
        ({"more": "a | t2"}, "only the threshold t1"),
        ({"more": "b | 1*t1 + 0*t3"}, "thresholds increase"),
        ({"more": "a ~~ 0.5*a"}, "parameterization='theta'"),
        ({"more": "a ~~ e*a"}, "parameterization='theta'"),
        ({"more": "a ~*~ b"}, "one item"),
        ({"more": "a ~*~ 0*a"}, "positive"),
        ({"more": "a ~*~ a", "parameterization": "theta"}, "not a parameter"),
        ({"equal": ("thresholds", "residuals"), "groups": 2}, "parameterization='theta'"),
        ({"equal": ("thresholds",), "partial": ("a | t2",), "groups": 2}, "only the threshold t1"),
        ({"equal": ("thresholds",), "partial": ("c | t1",), "groups": 2}, "c is not an ordinal item"),
        ({"equal": ("loadings",), "partial": ("a | t1",), "groups": 2}, "does not hold"),
        ({"equal": ("intercepts",), "partial": ("a ~ 1",), "groups": 2}, "Release its thresholds"),
    ],
)
def test_what_cannot_be_honoured_is_refused(options, message):
    with pytest.raises(semcore.SemError, match=message):
        table_of(**options)
