"""`reliability`: alpha, omega and their relatives, of items or of a fit's factors."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from semcore.api.base import Immutable
from semcore.api.fit import Fit
from semcore.api.items.data import all_variables, item_dataset, name_list
from semcore.data.checks import weakest_direction
from semcore.data.dataset import Dataset, Sample
from semcore.data.source import as_source
from semcore.engine.settings import Settings
from semcore.errors import DataError, OptionError, SemError, listing, suggestion, warn
from semcore.estimators.moments.fitting import estimate
from semcore.model.table import Parameter, ParameterTable
from semcore.options import refuse_unknown
from semcore.report.naming import group_suffix
from semcore.report.text import layout as text
from semcore.scores import reliability as formulas
from semcore.scores.traits import TraitModel


class _Scale(NamedTuple):
    name: str
    group: int
    items: list[str]
    keys: np.ndarray  # -1 for a reversed item, else 1
    cov: np.ndarray  # of the items as they are
    n: int
    n_read: int
    omega: float
    ave: float


class Reliability(Immutable):
    """The result of `semcore.reliability`."""

    _scales: tuple[_Scale, ...]
    _groups: tuple[Hashable, ...]
    _remark: str
    warnings: tuple[str, ...]

    def __init__(self, scales: Sequence[_Scale], groups: Sequence[Hashable], notes: Sequence[str], remark: str) -> None:
        self.__dict__.update(_scales=tuple(scales), _groups=tuple(groups), warnings=tuple(notes), _remark=remark)

    @property
    def scales(self) -> pd.DataFrame:
        """`scale group n_items n alpha alpha_std mean_r omega ave`."""
        return pd.DataFrame(
            {"scale": one.name, "group": one.group, "n_items": len(one.items), "n": one.n}
            | formulas.scale_statistics(_keyed(one))
            | {"omega": one.omega, "ave": one.ave}
            for one in self._scales
        )

    @property
    def items(self) -> pd.DataFrame:
        """`scale group item reversed item_rest alpha_if_dropped alpha_std_if_dropped`."""
        return pd.concat([_item_table(one) for one in self._scales], ignore_index=True)

    def spearman_brown(self, lengths: int | Sequence[int]) -> pd.DataFrame:
        """The alphas predicted for other numbers of similar items: `scale group n_items alpha alpha_std`."""
        wanted = np.atleast_1d(lengths)
        if wanted.ndim > 1 or wanted.dtype.kind not in "iu" or (wanted < 1).any():
            raise OptionError(f"lengths must be whole numbers of items, such as [5, 10, 20], not {lengths!r}.")
        found = self.scales[["scale", "group", "n_items", "alpha", "alpha_std"]]
        found = found.loc[found.index.repeat(len(wanted))].reset_index(drop=True)
        n_items = np.tile(wanted, len(self._scales))
        factor = n_items / found["n_items"]
        alphas = {name: formulas.spearman_brown(found[name], factor) for name in ("alpha", "alpha_std")}
        return found.assign(n_items=n_items, **alphas)

    def summary(self) -> str:
        """Warnings, then each scale with its items."""
        lines = text.warning_lines(self.warnings) + text.paragraph(self._remark, "")
        labels = {"alpha": "Alpha", "alpha_std": "Alpha, standardized", "mean_r": "Mean inter-item correlation"}
        labels |= {"omega": "Omega", "ave": "Average variance extracted"}
        for one, found in zip(self._scales, self.scales.to_dict("records")):
            rows = [["Rows used", f"{one.n} of {one.n_read}"]]
            rows += [[label, text.number(found[name])] for name, label in labels.items()]
            items = [["Item", "r with the rest", "Alpha without it"]]
            for row in _item_table(one).itertuples():
                numbers = map(text.number, (row.item_rest, row.alpha_if_dropped))
                items.append([row.item + " (reversed)" * row.reversed, *numbers])
            lines += text.heading(one.name + group_suffix(self._groups, one.group))
            lines += [*text.table(rows), "", *text.table(items)]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return self.summary()


def _keyed(scale: _Scale) -> np.ndarray:
    return scale.cov * np.outer(scale.keys, scale.keys)


def _item_table(one: _Scale) -> pd.DataFrame:
    names = {"scale": one.name, "group": one.group, "item": one.items, "reversed": one.keys < 0}
    return pd.DataFrame(names | formulas.item_statistics(_keyed(one)))


def reliability(
    data: Any,
    items: Sequence[str] | Mapping[str, Sequence[str]] | None = None,
    *,
    reverse: Sequence[str] = (),
    group: str | None = None,
    **unknown: Any,
) -> Reliability:
    """The reliability of sums of items: alpha, omega, the average variance extracted, and each item's part in them.

    `data` is a DataFrame, a path or a `Moments` (or a list or dict of these by group). `items` lists one scale's
    columns, or is a dict of such lists by scale, and `reverse` names the items that are keyed the other way. Omega
    then comes from one factor fitted to each scale. `data` may instead be a fit, whose factors are the scales.
    """
    refuse_unknown(unknown, ("items", "reverse", "group"))
    notes: list[str] = []
    if isinstance(data, Fit):
        if items is not None or group is not None or name_list("reverse", reverse):
            raise OptionError("A fit has its own items, keys and groups. Drop items=, reverse= and group=.")
        scales = list(_of_fit(data, notes))
        labels = data.groups
        remark = "Omega and the average variance extracted are from the fitted model."
        if data._result.dataset.categories:
            remark += (
                " Alpha and omega (Green and Yang's) are of the sum of categories coded 0, 1, ...;"
                " the average variance extracted is of the normal responses behind them."
            )
    else:
        source = as_source(data, group)
        flipped = name_list("reverse", reverse)
        given = items if isinstance(items, Mapping) else {"scale": all_variables(source) if items is None else items}
        lists = {str(name): name_list("items", members) for name, members in given.items()}
        every = [item for members in lists.values() for item in members]
        if strangers := [name for name in flipped if name not in every]:
            raise OptionError(f"reverse names {strangers[0]!r}, which is not an item.{suggestion(strangers[0], every)}")
        if min(map(len, lists.values()), default=0) < 2:
            raise DataError("A scale needs at least two items. List its columns in items=.")
        datasets = {name: item_dataset(source, members, definite=False) for name, members in lists.items()}
        scales = [one for name, dataset in datasets.items() for one in _of_items(name, dataset, flipped, notes)]
        labels = source.labels
        remark = "Omega and the average variance extracted are from one factor fitted to each scale by ML."
    for note in notes:
        warn(note)
    return Reliability(scales, labels, notes, remark)


def _of_items(name: str, dataset: Dataset, flipped: list[str], notes: list[str]) -> Iterator[_Scale]:
    items = list(dataset.names)
    keys = np.where(np.isin(items, flipped), -1.0, 1.0)
    for g, sample in enumerate(dataset.samples):
        smallest, involved = weakest_direction(sample.cov, items)
        if smallest < -1e-9:
            raise DataError(f"No data can have these covariances among {listing(involved)}. Check for a typing slip.")
        leading = np.linalg.eigh(formulas.correlations(sample.cov))[1][:, -1] * keys
        if contrary := [item for item, weight in zip(items, leading * np.sign(leading.sum() or 1)) if weight < 0]:
            notes.append(
                f"In {name}{dataset.where(g)}, the rest of the items run against {listing(contrary)}, which lowers "
                "the sum's reliability. If an item is keyed the other way, name it in reverse=."
            )
        omega = ave = np.nan
        if len(items) > 2:
            if smallest > 1e-9 and (found := _one_factor(dataset.names, sample)) is not None:
                omega = formulas.omega(*found, keys)
                ave = found[0].trace() / found[1].trace()
            else:
                notes.append(f"One factor has no proper solution for {name}{dataset.where(g)}, so it has no omega.")
        yield _Scale(name, g + 1, items, keys, sample.cov, sample.n, sample.n_read, omega, ave)


def _one_factor(items: tuple[str, ...], sample: Sample) -> tuple[np.ndarray, np.ndarray] | None:
    """The common and the whole fitted covariances."""
    factor = "+".join(items)  # a name that no item can have
    rows = [Parameter(factor, "=~", item) for item in items] + [Parameter(item, "~~", item) for item in items]
    table = ParameterTable(items, (factor,), (*rows, Parameter(factor, "~~", factor, free=False, value=1.0)))
    try:
        result = estimate(table, Dataset(items, (sample,)), Settings())
    except SemError:
        return None
    model = result.models[0]
    if not result.converged or (model.error_cov.diagonal() < 0).any():
        return None
    return np.outer(model.paths[:-1, -1], model.paths[:-1, -1]), model.implied_cov


def _of_fit(fit: Fit, notes: list[str]) -> Iterator[_Scale]:
    fit._require_latent("reliability")
    dataset, table = fit._linear.dataset, fit._linear.table
    if not any(one.keys.any() for one in fit._measurements):
        raise SemError("No latent variable of this model has observed indicators, so it has no reliability.")
    for g, (one, sample) in enumerate(zip(fit._measurements, dataset.samples)):
        observed = one.sample_cov
        if dataset.categories:  # of the codes
            observed = sample.cov if sample.pairwise_cov is None else sample.pairwise_cov
        for k, name in enumerate(table.latent):
            if not len(items := np.flatnonzero(one.keys[k])):
                continue
            model = one.model
            at = one.p + k
            keys = one.keys[k, items]
            block = np.ix_(items, items)
            loadings = (model.paths if one.loads[items, at].any() else model.total)[items, at]
            common = np.outer(loadings, loadings) * model.cov[at, at]
            cov = model.cov[block]
            negative = (model.error_cov.diagonal()[items] < -1e-8 * cov.diagonal()).any() or model.cov[at, at] < 0
            if negative or weakest_direction(cov, table.observed)[0] < -1e-7:
                what = "is negative" if negative else "is too small for their covariances"
                notes.append(f"A variance of {name} or of its items{dataset.where(g)} {what}, so it has no omega.")
                omega = ave = np.nan
            elif dataset.categories:
                scale = TraitModel.of_items(table, fit._linear.values, g, model, items)
                omega = formulas.omega(formulas.category_cov(scale, common), formulas.category_cov(scale, cov), keys)
                # A response has no unit of its own, so each counts alike.
                ave = float((common.diagonal() / cov.diagonal()).mean()) if scale.cuts else common.trace() / cov.trace()
            else:
                omega = formulas.omega(common, cov, keys)
                ave = common.trace() / cov.trace()
            names = [table.observed[j] for j in items]
            yield _Scale(name, g + 1, names, keys, observed[block], sample.n, sample.n_read, omega, ave)
