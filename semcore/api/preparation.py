"""From model text, data and options to a table, a checked dataset and settings."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from semcore import limits
from semcore.data.checks import check_origins
from semcore.data.dataset import Dataset
from semcore.data.files.encoding import read_text
from semcore.data.files.write import expanded, note_input
from semcore.data.moments import Moments
from semcore.data.reduction import prepare
from semcore.data.source import Source, as_source
from semcore.data.text import clean_text, normal_name
from semcore.engine.estimator import Estimator, Request
from semcore.engine.result import Result
from semcore.engine.settings import Settings
from semcore.errors import DataError, ModelError, OptionError, choice, suggestion
from semcore.estimators import registry
from semcore.inference.hidden_products import hidden_product_notes
from semcore.model.derived import with_means, with_random_x
from semcore.model.products import required_variables, with_product_covariances
from semcore.model.table import ParameterTable
from semcore.syntax.detect import LANGUAGES, language_of
from semcore.syntax.lavaan import parser as lavaan
from semcore.syntax.program import Context, Program
from semcore.syntax.simplis import parser as simplis

_LAVAAN_ONLY = {
    "std_lv": "a latent variable without a fixed loading is standardized already",
    "orthogonal": "fix the covariances in the text",
    "group_equal": "say in the text what later groups share",
    "group_partial": "say in the text what later groups share",
    "growth": "state the intercepts and means in the text, and use fit",
}


@dataclass(frozen=True, eq=False)
class Prepared:
    program: Program
    table: ParameterTable
    dataset: Dataset
    settings: Settings
    estimator: Estimator
    request: Request

    @limits.within_memory
    def result(self) -> Result:
        table = self.estimator.completed(self.table, self.dataset, self.settings, self.request)
        return self.estimator.fit(table, self.dataset, self.settings)


def model_text(model: Any) -> tuple[str, Context]:
    """The text of a model given as text or as a path, and where its files are."""
    if isinstance(model, os.PathLike):
        path = expanded(model)
        context = Context(folder=path.parent, file=path.name, inputs=frozenset([note_input(path)]))
        return clean_text(read_text(path)), context
    if not isinstance(model, str):
        raise ModelError(
            f"The model must be text or a pathlib.Path, not {type(model).__name__}. It comes before the data."
        )
    if not set(model) & set("\0\n") and os.path.isfile(expanded(model)):
        return model_text(Path(model))
    return clean_text(model), Context()


def _names(option: str, value: Any) -> tuple[str, ...]:
    if value is None or isinstance(value, str):
        return (value,) if value else ()
    if not isinstance(value, Iterable):
        raise OptionError(f"{option} takes a list of names, not {value!r}.")
    return tuple(map(str, value))


def defaults_of(options: Mapping[str, Any]) -> lavaan.Defaults:
    """The options that shape the model."""
    flags: dict[str, Any] = {}
    for name in ("growth", "std_lv", "meanstructure", "fixed_x", "orthogonal"):
        value = options.get(name)
        if value not in (None, True, False):
            raise OptionError(f"{name} takes True or False, not {value!r}.")
        if value is not None:
            flags[name] = bool(value)
    return lavaan.Defaults(
        **flags,
        group_equal=lavaan.equality_names(_names("group_equal", options.get("group_equal"))),
        group_partial=tuple(map(clean_text, _names("group_partial", options.get("group_partial")))),
    )


def programs_of(text: str, context: Context, options: Mapping[str, Any]) -> Iterator[Program]:
    """Each problem in a text of any model language."""
    syntax = options.get("syntax")
    defaults = defaults_of(options)
    language = language_of(text) if syntax is None else choice("syntax", syntax, LANGUAGES)
    if language == "lavaan":
        yield lavaan.parse(text, context, defaults)
        return
    if language == "prelis":
        raise ModelError("This is a PRELIS command file, or a LISREL one without an MO line. Use semcore.run for it.")
    for name, advice in _LAVAAN_ONLY.items():
        if getattr(defaults, name):
            raise OptionError(f"{name} is for lavaan syntax. In {language.upper()}, {advice}.")
    if language == "simplis":
        programs = simplis.parse(text, context)
    else:
        from semcore.syntax.lisrel import parser as lisrel

        programs = lisrel.parse(text, context)
    for program in programs:
        table = program.table
        if defaults.meanstructure is False and table.meanstructure:
            raise OptionError("meanstructure=False contradicts the intercepts or means in this model. Drop it.")
        table = with_means(table) if defaults.meanstructure else table
        yield replace(program, table=table if defaults.fixed_x or not table.fixed_x else with_random_x(table))


def source_of(data: Any, options: Mapping[str, Any]) -> Source | None:
    group = options.get("group")
    labels = options.get("group_label")
    if data is None and (group is not None or labels is not None):
        raise OptionError("group and group_label apply to data given apart from the model, and there are none.")
    return None if data is None else as_source(data, group, labels, lazy=True)


def with_source(context: Context, source: Source | None) -> Context:
    if source is None:
        return context
    return replace(
        context,
        columns=source.columns,
        n_groups=len(source.labels),
        has_means=source.has_means,
        inputs=context.inputs | source.files,
    )


def only_program(text: str, context: Context, options: Mapping[str, Any]) -> Program:
    programs = programs_of(text, context, options)
    program = next(programs)
    if next(programs, None) is not None:
        raise ModelError("The text holds several problems. Put it in a file and use semcore.run, which fits each.")
    return program


def prepared_model(model: Any, data: Any, options: Mapping[str, Any]) -> Prepared:
    """For a text with one problem."""
    text, context = model_text(model)
    source = source_of(data, options)
    return prepared_program(only_program(text, with_source(context, source), options), source, options)


def ordinal_items(table: ParameterTable, source: Source, ordered: Any) -> list[str]:
    """Those that `ordered` names, and columns of an ordered type. A predictor is used as a number, as in lavaan."""
    responses = [name for name in table.observed if name not in table.exogenous]
    if ordered is True:
        return responses
    if ordered is False:
        return []
    named = [normal_name(name) for name in _names("ordered", ordered)]
    for name in named:
        if name not in source.columns:
            raise OptionError(f"ordered names {name!r}, which is not in the data.{suggestion(name, source.columns)}")
        if name in table.exogenous:
            raise OptionError(
                f"ordered names {name!r}, which is only a predictor. Leave it out, or code it as dummies."
            )
    named += source.ordered_columns
    return [name for name in responses if name in named]


def data_of(program: Program, source: Source | None) -> Source:
    """The data given apart from the text, or else the text's own."""
    if source is None and program.source is None:
        raise DataError("The model has no data. Give a DataFrame, a file or Moments, or put the data in the text.")
    source = source or program.source
    assert source is not None
    if program.sample_size is not None:
        sizes = [part.n if isinstance(part, Moments) else len(part) for part in source.parts]
        if set(sizes) != {program.sample_size}:
            raise DataError(
                f"The text gives a sample size of {program.sample_size}, but the data have {sizes[0]}. Drop it."
            )
    return source.with_missing(program.missing_code)


def request_of(program: Program, source: Source, options: Mapping[str, Any]) -> Request:
    """Options given in the call take precedence over those in the text."""
    defaults = defaults_of(options)
    ordered = ordinal_items(program.table, source, options.get("ordered"))
    table = with_product_covariances(program.table)
    for row in table.parameters:
        if row.op in ("|", "~*~") and row.lhs not in ordered:
            raise ModelError(f"{row.op} is for ordinal items. Name {row.lhs!r} in ordered=.", row.place)
    if not ordered and "thresholds" in defaults.group_equal:
        raise OptionError("group_equal has 'thresholds', but no item is ordinal. Name the items with ordered=.")
    given = {"convention": "lavaan" if program.syntax == "lavaan" else "lisrel", **program.options}
    given |= {name: options[name] for name in registry.OPTIONS if options.get(name) is not None}
    return Request(
        table=table,
        options=registry.checked(given),
        has_rows=source.has_rows,
        has_means=source.has_means,
        acov=min((0 if matrix is None else matrix.ndim for matrix in source.acov), default=0),
        ordered=ordered,
        meanstructure=defaults.meanstructure,
        fixed_x=options.get("fixed_x"),
        growth=defaults.growth,
        group_equal=defaults.group_equal,
        released=frozenset(lavaan.partial_cells(defaults.group_partial)),
    )


def prepared_program(program: Program, source: Source | None, options: Mapping[str, Any]) -> Prepared:
    source = data_of(program, source)
    request = request_of(program, source, options)
    estimator = registry.chosen(request)
    settings = estimator.settings(request)
    table = estimator.model(request, settings)
    dataset = prepare(
        source,
        table.observed,
        keep_incomplete=settings.missing == "fiml",
        required=required_variables(table),
        ordered=request.ordered,
        products=table.products,
        definite=estimator.needs_definite(request),
        moments_only=estimator.needs_only_moments(settings),
    )
    if table.meanstructure or request.ordered or table.latent_products:
        check_origins(dataset, {row.rhs for row in table.parameters if row.op == "~" and (row.free or row.value)})
    notes = (*program.notes, *hidden_product_notes(table, dataset))
    return Prepared(replace(program, source=None, notes=notes), table, dataset, settings, estimator, request)
