"""`Fit`, whose methods are spread over several classes by topic."""

from semcore.api.fit.solution import Fit

__all__ = ["Fit"]
