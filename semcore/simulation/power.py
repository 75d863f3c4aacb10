"""Statistical power from noncentral chi-squares, and the sample size that reaches a target."""

from collections.abc import Callable

import numpy as np
from scipy.special import chdtrc, chdtri, chndtr, chndtrinc, chndtrix

from semcore.errors import SemError

LARGEST_N = 10**8


def chisq_power(noncentrality: float | np.ndarray, df: float, alpha: float) -> np.ndarray:
    """The chance that a chi-square test rejects (Satorra & Saris 1985)."""
    return 1 - chndtr(chdtri(df, alpha), df, np.minimum(noncentrality, 1e7))


def noncentrality_for(power: float, df: float, alpha: float) -> float:
    return float(chndtrinc(chdtri(df, alpha), df, 1 - power))


def rmsea_power(n: float, df: int, null: float, alternative: float, alpha: float, groups: int = 1) -> float:
    """MacCallum, Browne & Sugawara (1996), for a total sample size `n`.

    If the alternative is below the null, this is the test of not-close fit, which rejects small chi-squares.
    """
    at_null, at_alternative = ((n - groups) * df * value**2 / groups for value in (null, alternative))
    share = 1 - alpha if alternative > null else alpha
    critical = chndtrix(share, df, at_null) if at_null else chdtri(df, 1 - share)
    below = chndtr(critical, df, at_alternative) if at_alternative else 1 - chdtrc(df, critical)
    return float(1 - below if alternative > null else below)


def smallest_n(power_at: Callable[[int], float], target: float, least: int = 2) -> int:
    """The smallest size whose power reaches the target, by doubling and bisection."""
    low = least - 1
    high = least
    while not power_at(high) >= target:
        low = high
        high = 2 * high
        if low > LARGEST_N:
            raise SemError(f"No sample of up to {LARGEST_N:,} has power {target}: the effect is zero, or nearly so.")
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if power_at(middle) >= target else (middle, high)
    return high
