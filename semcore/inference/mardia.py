"""Mardia's (1970) tests of multivariate normality."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from semcore.data.checks import check_definite
from semcore.data.dataset import Dataset
from semcore.errors import DataError


def mardia_table(dataset: Dataset) -> pd.DataFrame:
    """With z the rows whitened by the covariances with divisor N: b1 = sum of E[z_a z_b z_c]^2, and b2 = E[(z'z)^2]."""
    if not dataset.has_rows:
        raise DataError(f"{dataset.without_rows} Mardia's tests need rows: fit the model to a DataFrame.")
    found = []
    for g, sample in enumerate(dataset.samples):
        rows = np.asarray(sample.rows)
        rows = rows[~np.isnan(rows).any(axis=1)]
        n, p = rows.shape
        if n <= p:
            raise DataError(
                f"Mardia's tests need more complete rows{dataset.where(g)} than variables, and there are {n}."
            )
        centred = rows - rows.mean(axis=0)
        cov = centred.T @ centred / n
        check_definite(cov, dataset.names, dataset.where(g))
        z = np.linalg.solve(np.linalg.cholesky(cov), centred.T)
        skewness = sum((((z * one) @ z.T / n) ** 2).sum() for one in z)
        kurtosis = ((z**2).sum(axis=0) ** 2).mean()
        chisq = n * skewness / 6
        df = p * (p + 1) * (p + 2) // 6
        deviate = (kurtosis - p * (p + 2)) / np.sqrt(8 * p * (p + 2) / n)
        found.append((g + 1, "skewness", n, skewness, chisq, df, chdtrc(df, chisq)))
        found.append((g + 1, "kurtosis", n, kurtosis, deviate, np.nan, 2 * ndtr(-abs(deviate))))
    return pd.DataFrame(found, columns=["group", "test", "n", "coefficient", "statistic", "df", "pvalue"])
