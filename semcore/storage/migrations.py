"""From each older version of the saved format to the next. Each step gets content that has passed its schema."""

from typing import Any

from semcore.storage.tables import table_from_plain

_OLD_ORIGIN = (
    "This fit was saved with its thresholds taken where the predictors are 0. Unless those are centred, its scores, "
    "omega and simulations are off: fit it again."
)


def _from_version_1(content: dict[str, Any]) -> dict[str, Any]:
    """Version 1 had the test and the likelihood only among the measures, and left least squares' N-1 unsaid."""
    for part in filter(None, (content, content["measurement"])):
        settings = part["settings"]
        solution = part["solution"]
        measures = solution["measures"]
        if settings["estimator"] not in ("ML", "MLM", "MLR", "MML"):
            settings["likelihood"] = "wishart"
        solution["variables"] = _variables(part)
        solution["npar"] = int(measures["npar"])
        solution["identified"] = not any("is not identified" in note for note in solution["notes"])
        solution["test"] = _test(settings["test"], measures) if "chisq" in measures else None
        solution["linear_test"] = _linear_test(settings["test"], measures) if "lr_chisq" in measures else None
        for sample in part["data"]["samples"]:
            sample["component_variances"] = {}
            unknown = [[None] * len(row) for row in sample["cov"]]  # MML's rows may have had holes
            sample["pairwise_cov"] = unknown if settings["missing"] == "fiml" and part["data"]["categories"] else None
        trace = None if settings["test"] == "yuan_bentler" else solution["npar"]
        solution["likelihood"] = {"logl": measures["logl"], "trace": trace} if "logl" in measures else None
    by_diagonal = content["data"]["categories"] and content["settings"]["estimator"] not in ("MML", "WLS")
    if by_diagonal and content["model"]["fixed_x"]:
        content["solution"]["notes"].append(_OLD_ORIGIN)
    return content | {"inputs": []}


def _variables(part: dict[str, Any]) -> list[str]:
    if part["settings"]["interaction"] != "product":
        return part["model"]["observed"]
    from semcore.estimators.interaction.product_indicators import Augmented
    from semcore.estimators.interaction.system import System

    return [*part["model"]["observed"], *Augmented(System(table_from_plain(part["model"]))).names]


def _test(kind: str, measures: dict[str, Any]) -> dict[str, Any]:
    chisq = measures["chisq"]
    scaling = measures.get("chisq_scaling_factor", 1.0)
    shifted = kind == "scaled_shifted" and scaling
    shift = measures["chisq_scaled"] - chisq / scaling if shifted else 0.0
    return {"kind": kind, "chisq": chisq, "df": int(measures["df"]), "scaling": scaling, "shift": shift}


def _linear_test(kind: str, measures: dict[str, Any]) -> dict[str, Any]:
    chisq = measures["lr_chisq"]
    scaled = measures.get("lr_chisq_scaled")
    scaling = chisq / scaled if scaled else 1.0
    return {"kind": kind, "chisq": chisq, "df": int(measures["lr_df"]), "scaling": scaling, "shift": 0.0}


MIGRATIONS = {1: _from_version_1}
