"""Normal probabilities of intervals and rectangles, accurate far into the tails. All arguments broadcast."""

import functools

import numpy as np
from scipy.special import log_ndtr, ndtr, owens_t

FAR = 1e3  # stands for an infinite limit
_SMALL = 1e-8  # below this, a difference of probabilities has lost too many digits
_NODES = {0.15: 4, 0.3: 6, 0.5: 8, 0.75: 12, 0.925: 20}  # that give 1e-14 up to each correlation
_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


def log_density(z: np.ndarray) -> np.ndarray:
    return -0.5 * z * z - _LOG_ROOT_2PI


def interval_slopes(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """ln P(low < Z < high), and its derivatives for `low` and `high`."""
    near, far = log_ndtr(np.minimum(high, -low)), log_ndtr(np.minimum(low, -high))  # mirrored into the lower tail
    log = near + np.log1p(-np.exp(far - near))
    return log, -np.exp(log_density(low) - log), np.exp(log_density(high) - log)


def interval(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """P(low < Z < high)."""
    return ndtr(np.minimum(high, -low)) - ndtr(np.minimum(low, -high))


def density(h: np.ndarray, k: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """The bivariate density, which is also the derivative of `cdf` for `rho`."""
    rest = 1 - rho * rho
    return np.exp(-0.5 * (k * k + (h - rho * k) ** 2 / rest)) / (2 * np.pi * np.sqrt(rest))


def edge(h: np.ndarray, low: np.ndarray, high: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """The density integrated along X = h from Y = `low` to `high`: how a rectangle grows with that side."""
    root = np.sqrt(1 - rho * rho)
    return np.exp(log_density(h)) * interval((low - rho * h) / root, (high - rho * h) / root)


def cdf(h: np.ndarray, k: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """P(X < h, Y < k) for |rho| < 1, from Owen's (1956) T function, with an absolute error near 1e-16."""
    h, k = np.where(h == 0, 1e-100, h), np.where(k == 0, 1e-100, k)  # the formula is right in the limit
    root = np.sqrt(1 - rho * rho)
    wedges = owens_t(h, (k / h - rho) / root) + owens_t(k, (h / k - rho) / root)
    return 0.5 * (ndtr(h) + ndtr(k) - (h * k < 0)) - wedges


_legendre = functools.cache(np.polynomial.legendre.leggauss)


def excess(h: np.ndarray, k: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """`cdf` less its value under independence, faster, for arrays whose first axis alone changes `rho`.

    It is the density integrated over the correlation from 0 (Plackett 1954), by Gauss-Legendre in arcsin(rho).
    """
    found = np.empty(np.broadcast_shapes(h.shape, k.shape))
    bands = np.searchsorted(list(_NODES), np.abs(rho).ravel())
    for band in np.unique(bands).tolist():
        x, y, r = (a[bands == band] for a in (h, k, rho))
        if band == len(_NODES):
            found[bands == band] = cdf(x, y, r) - ndtr(x) * ndtr(y)
            continue
        x, y = np.clip(x, -9, 9), np.clip(y, -9, 9)  # an exp that underflows is slow
        angle = np.arcsin(r) / 2
        product = x * y
        squares = (x * x + y * y) / 2
        total, term = np.zeros((2, *product.shape))
        for node, weight in zip(*_legendre(list(_NODES.values())[band])):
            sine = np.sin(angle * (1 + node))
            np.multiply(product, sine, out=term)
            term -= squares
            term *= 1 / (1 - sine * sine)
            term += np.log(weight)
            total += np.exp(term, out=term)
        found[bands == band] = total * (angle / (2 * np.pi))
    return found


@functools.cache
def _laguerre() -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.laguerre.laggauss(24)
    return nodes, np.log(weights) + nodes


def _tail_cdf(h: np.ndarray, k: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """`cdf` with a small relative error. A tiny value is an integral that falls off exponentially from its limit."""
    found = cdf(h, k, rho)
    tiny = found < _SMALL
    h, k, rho = (np.broadcast_to(a, found.shape)[tiny][:, None] for a in (np.minimum(h, k), np.maximum(h, k), rho))
    root = np.sqrt(1 - rho * rho)
    nodes, log_weights = _laguerre()
    given = (k - rho * h) / root
    rate = np.maximum(-h - rho / root * np.exp(log_density(given) - log_ndtr(given)), 1.0)
    x = h - nodes / rate
    found[tiny] = (np.exp(log_density(x) + log_ndtr((k - rho * x) / root) + log_weights) / rate).sum(axis=1)
    return found


def refined(
    rough: np.ndarray, x: tuple[np.ndarray, np.ndarray], y: tuple[np.ndarray, np.ndarray], rho: np.ndarray
) -> np.ndarray:
    """Rectangles' probabilities, with those that rounding has spoilt taken again from the quadrant that is smallest."""
    if not (tiny := rough < _SMALL).any():
        return rough
    x0, x1, y0, y1, rho = (np.broadcast_to(a, rough.shape)[tiny] for a in (*x, *y, rho))
    mirrors = np.array(
        [(x0, x1, y0, y1, rho), (-x1, -x0, y0, y1, -rho), (x0, x1, -y1, -y0, -rho), (-x1, -x0, -y1, -y0, rho)]
    )
    quadrants = _tail_cdf(mirrors[:, 1], mirrors[:, 3], mirrors[:, 4])
    x0, x1, y0, y1, rho = mirrors[quadrants.argmin(axis=0), :, np.arange(len(rho))].T
    beyond = _tail_cdf(np.array([x0, x1, x0]), np.array([y1, y0, y0]), rho)
    found = rough.copy()
    found[tiny] = np.maximum(quadrants.min(axis=0) - beyond[0] - beyond[1] + beyond[2], 0)
    return found


def rectangle(x: tuple[np.ndarray, np.ndarray], y: tuple[np.ndarray, np.ndarray], rho: np.ndarray) -> np.ndarray:
    """The probability that X and Y are each between their (low, high) limits. Shapes are as for `excess`."""
    low, high = (excess(h, y[1], rho) - excess(h, y[0], rho) for h in x)
    return refined(interval(*x) * interval(*y) + high - low, x, y, rho)
