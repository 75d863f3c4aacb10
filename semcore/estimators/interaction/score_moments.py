"""Moments of true variables and their products, from scores s = true + e, where e is independent with covariances V.

For features f and g of at most the second degree, with Hessians F and G,

    (f - tr(FV) / 2) (g - tr(GV) / 2) - grad f' V grad g + tr(FVGV) / 2

taken at s has the true f g as its expectation, whatever the true variables' distribution. This is the correction of
Wall & Amemiya (2000), with the third and fourth moments of e taken to be those of a normal distribution.
"""

import numpy as np

from semcore.engine.linalg import outer, swap


class ScoreMoments:
    """The features are (1, s, products). `scores` is (batch, variables, N), and `error` is V."""

    def __init__(self, scores: np.ndarray, error: np.ndarray, pairs: np.ndarray) -> None:
        batch, m, n = scores.shape
        a, b = pairs.T
        products = scores[:, a] * scores[:, b] - error[:, a, b, None]
        self.features = np.concatenate([np.ones((batch, 1, n)), scores, products], axis=1)
        self.error, self.m = error, m
        # Feature f has the gradient slopes[f] @ (1, s).
        self.slopes = np.zeros((1 + m + len(a), m, 1 + m))
        self.slopes[1 : 1 + m, :, 0] = np.eye(m)
        for slope, pair in zip(self.slopes[1 + m :], pairs):
            for one, other in (pair, pair[::-1]):
                slope[one, 1 + other] += 1
        turned = self.slopes[..., 1:] @ error[:, None]
        self.constant = np.einsum("bfij,bgji->bfg", turned, turned) / 2

    def _gradient_products(self, squares: np.ndarray) -> np.ndarray:
        """grad f' V grad g, from the outer products of (1, s)."""
        spread = self.error[:, None] @ self.slopes @ squares[:, None]
        return spread.reshape(*spread.shape[:2], -1) @ self.slopes.reshape(len(self.slopes), -1).T

    def squares(self) -> np.ndarray:
        """The corrected sum of f f' (batch, features, features)."""
        raw = self.features @ swap(self.features)
        edge = 1 + self.m
        return raw - self._gradient_products(raw[:, :edge, :edge]) + self.features.shape[-1] * self.constant

    def casewise(self) -> tuple[np.ndarray, np.ndarray]:
        """For the first member: each person's features, and the correction to their outer product."""
        features = self.features[0].T
        plain = features[:, : 1 + self.m]
        kernel = np.einsum("fia,ij,gjb->abfg", self.slopes, self.error[0], self.slopes)
        return features, self.constant[0] - np.tensordot(outer(plain, plain), kernel, 2)
