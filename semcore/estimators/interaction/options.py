"""The estimators for latent products: their options, defaults and refusals."""

from collections.abc import Iterator

from semcore.data.dataset import Dataset
from semcore.engine.estimator import PRODUCTS, Estimator, Option, Request
from semcore.engine.result import Result
from semcore.engine.settings import Settings
from semcore.model.table import ParameterTable


class InteractionEstimator(Estimator):
    scope = PRODUCTS
    own_options = {
        "interaction": Option(
            ("lms", "corrected", "scores", "product"),
            "interaction= needs a product with a latent variable in the model, such as Y ~ X + Z + X:Z.",
        )
    }

    def fit(self, table: ParameterTable, dataset: Dataset, settings: Settings) -> Result:
        from semcore.estimators.interaction.fitting import estimate_interaction

        return estimate_interaction(table, dataset, settings)

    def by_rows(self, request: Request) -> bool:
        return super().by_rows(request) or request.options.get("interaction", "lms") == "lms"

    def refusals(self, request: Request) -> Iterator[str]:
        options = request.options
        method = options.get("interaction", "lms")
        if request.meanstructure is False:
            yield "Latent products need the means, so meanstructure=False cannot be. Drop it."
        if not request.has_rows:
            yield (
                "A latent product needs raw data under every interaction= method, since means and covariances say "
                "nothing of it. Give the rows."
            )
        if method == "lms" and options.get("likelihood") == "wishart":
            yield "interaction='lms' works row by row, so it cannot go with likelihood='wishart'. Drop it."
        yield from super().refusals(request)
        if method != "product" and options.get("information") == "expected":
            yield (
                f"interaction={method!r} uses the observed information. "
                "Drop information=, or use interaction='product'."
            )
        if method in ("corrected", "product") and options.get("se") == "standard":
            yield f"interaction={method!r} has only robust standard errors. Drop se=, or use interaction='lms'."
        if method == "lms" and self.name == "MLM":
            yield "interaction='lms' cannot go with estimator='MLM'. Use 'MLR', or interaction='product'."
        if method != "lms" and options.get("missing") == "fiml":
            yield f"interaction={method!r} needs complete rows. For missing='fiml', use interaction='lms'."
        if options.get("extra_df"):
            yield "The degrees of freedom cannot be adjusted in a model with a latent product. Drop DF=."


ESTIMATORS = (
    InteractionEstimator("ML", "ML", has_likelihood=True, takes_incomplete=True),
    InteractionEstimator("MLM", "ML", "robust", "satorra_bentler", has_likelihood=True),
    InteractionEstimator(
        "MLR", "ML", "casewise", "yuan_bentler", needs="rows", has_likelihood=True, takes_incomplete=True
    ),
)
