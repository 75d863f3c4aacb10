"""`identify`: counts, scales and identification, without data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

from semcore.api.base import Immutable
from semcore.api.fitting import Model
from semcore.api.preparation import model_text, only_program, source_of, with_source
from semcore.engine.identification import TradeOff
from semcore.errors import OptionError
from semcore.inference.identifiability import Structure, structure_of
from semcore.model.products import with_product_covariances
from semcore.model.table import ParameterTable
from semcore.options import count_option, refuse_unknown
from semcore.report.text.identification import structure_text
from semcore.syntax.program import Program

if TYPE_CHECKING:
    from semcore.api.diagram import Diagram


class Identification(Immutable):
    """`moments` less `parameters` is `df`, which may be negative. `scales` says what sets each latent unit."""

    moments: int
    parameters: int
    df: int
    identified: bool
    scales: dict[str, str]
    trade_offs: tuple[TradeOff, ...]  # each with `.parameters` that cannot be told apart, and a `.mend`
    _structure: Structure
    _table: ParameterTable
    _title: str

    def __init__(self, program: Program) -> None:
        for row in program.table.parameters:
            if row.op in ("|", "~*~"):
                raise OptionError("Thresholds depend on the categories in the data. Leave them out here.", row.place)
        found = structure_of(with_product_covariances(program.table))
        self.__dict__.update(vars(found), df=found.moments - found.parameters, identified=not found.trade_offs)
        self.__dict__.update(_structure=found, _table=program.table, _title=program.title)

    def summary(self) -> str:
        return structure_text(self._structure, self._table, self._title)

    def diagram(self) -> "Diagram":
        """The path diagram of the model, with its fixed values and labels."""
        from semcore.api.diagram import diagram_of

        return diagram_of(self._table)

    def __repr__(self) -> str:
        return self.summary()


def identify(
    model: Model,
    data: Any = None,
    *,
    groups: int | None = None,
    group: str | None = None,
    group_equal: Sequence[str] = (),
    group_partial: Sequence[str] = (),
    meanstructure: bool | None = None,
    std_lv: bool = False,
    orthogonal: bool = False,
    fixed_x: bool = True,
    growth: bool = False,
    syntax: Literal["lavaan", "simplis", "lisrel"] | None = None,
    **unknown: Any,
) -> Identification:
    """Count a model's moments, parameters and df, and find the parameters that no data could tell apart.

    No data are needed: `groups` gives the number of groups. If given, `data` supply only the names and the groups.
    The other options are those of `fit`, and `growth` takes the defaults of `semcore.growth`.
    """
    options = dict(locals())
    refuse_unknown(unknown, identify.__kwdefaults__)
    text, context = model_text(model)
    source = source_of(data, options)
    if groups is not None and source is not None:
        raise OptionError("Give the number of groups, or the data, but not both.")
    context = replace(
        context, need_data=False, n_groups=None if groups is None else count_option("groups", groups, 1, 2000)
    )
    return Identification(only_program(text, with_source(context, source), options))
