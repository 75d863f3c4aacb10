"""The estimators that `fit` can choose. A new family adds one line to `ESTIMATORS`."""

from collections.abc import Mapping
from typing import Any

from semcore.engine.estimator import CONTINUOUS, ORDINAL, PRODUCTS, Estimator, Request, Scope
from semcore.engine.settings import CHOICES
from semcore.errors import OptionError, choice
from semcore.estimators.instrumental import options as instrumental
from semcore.estimators.interaction import options as interaction
from semcore.estimators.marginal import options as marginal
from semcore.estimators.moments import options as moments
from semcore.estimators.ordinal import options as ordinal

ESTIMATORS: tuple[Estimator, ...] = (
    *moments.ESTIMATORS,
    *ordinal.ESTIMATORS,
    *marginal.ESTIMATORS,
    *instrumental.ESTIMATORS,
    *interaction.ESTIMATORS,
)
_OWN_OPTIONS = {name: option for estimator in ESTIMATORS for name, option in estimator.own_options.items()}
ALL_CHOICES = {
    "estimator": tuple(dict.fromkeys(estimator.name for estimator in ESTIMATORS)),
    **CHOICES,
    **{name: option.choices for name, option in _OWN_OPTIONS.items()},
}
OPTIONS = (*ALL_CHOICES, "max_iterations")


def checked(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were given, each checked by itself and spelt as in `ALL_CHOICES`."""
    given = {name: value for name, value in options.items() if value is not None}
    if str(given.get("se")).lower() in ("boot", "bootstrap"):
        raise OptionError("For bootstrap standard errors, fit the model and then call fit.bootstrap(n, seed=).")
    if str(given.get("missing")).lower() in ("ml", "direct"):
        given["missing"] = "fiml"
    limit = given.get("max_iterations", 1)
    if isinstance(limit, bool) or not isinstance(limit, int) or limit < 1:
        raise OptionError(f"max_iterations must be a whole number of at least 1, not {limit!r}.")
    return given | {name: choice(name, given[name], ALL_CHOICES[name]) for name in given if name in ALL_CHOICES}


def scope_of(ordinal_items: bool, latent_products: bool) -> Scope:
    if ordinal_items and latent_products:
        raise OptionError("Latent products cannot be fitted with ordinal items. Use semcore.sample, which takes both.")
    if latent_products:
        return PRODUCTS
    return ORDINAL if ordinal_items else CONTINUOUS


def named(name: str, scope: Scope) -> Estimator:
    for estimator in ESTIMATORS:
        if estimator.name == name and estimator.scope == scope:
            return estimator
    raise OptionError(scope.refusal.format(name=name))


def chosen(request: Request) -> Estimator:
    """The estimator that a request names, or else the default for its kind of model."""
    scope = scope_of(bool(request.ordered), bool(request.table.latent_products))
    estimator = named(request.options.get("estimator", scope.default), scope)
    for name, option in _OWN_OPTIONS.items():
        if name in request.options and name not in estimator.own_options:
            raise OptionError(option.refusal)
    return estimator
