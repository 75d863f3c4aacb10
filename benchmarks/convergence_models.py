"""Random identified factor models, each with a synthetic sample, for convergence.py.

A population has two to five factors with three to five indicators, loadings of mixed sign, markers as weak as 0.1 and
a little misfit. `KINDS` names what is fitted to it.
"""

from dataclasses import dataclass, replace

import numpy as np

SIZES = [100, 100, 150, 250, 500, 1000]


@dataclass(frozen=True)
class Population:
    owner: np.ndarray  # each item's factor
    loadings: np.ndarray
    paths: np.ndarray
    error_cov: np.ndarray

    @property
    def cov(self):
        return self.loadings @ correlations(self.paths) @ self.loadings.T + self.error_cov


def correlations(paths):
    total = np.linalg.inv(np.eye(len(paths)) - paths)
    total /= np.linalg.norm(total, axis=1, keepdims=True)
    return total @ total.T


def signed(generator, low, high, shape=None):
    return generator.uniform(low, high, shape) * generator.choice([-1, 1], shape)


def random_population(generator, cross_loading=False):
    sizes = generator.integers(3, 6, generator.integers(2, 6))
    m = len(sizes)
    p = sizes.sum()
    owner = np.repeat(np.arange(m), sizes)
    markers = np.cumsum(sizes) - sizes
    loadings = np.zeros((p, m))
    loadings[np.arange(p), owner] = signed(generator, 0.4, 0.85, p)
    weak = np.flatnonzero(generator.random(m) < 0.4)
    loadings[markers[weak], weak] = signed(generator, 0.1, 0.3, len(weak))
    if cross_loading:
        loadings[markers[1] + 2, 0] = generator.choice([-0.3, 0.3])
    present = (generator.random((m, m)) < 0.6) | np.eye(m, k=-1, dtype=bool)
    paths = np.tril(signed(generator, 0.2, 0.5, (m, m)), -1) * present
    explained = np.diag(loadings @ correlations(paths) @ loadings.T)
    minor = generator.normal(0, 0.08, (p, 3))
    return Population(owner, loadings, paths, np.diag(np.maximum(1 - explained, 0.15)) + minor @ minor.T)


def measurement(owner):
    return [f"f{k} =~ x{i}" for k in np.unique(owner) for i in np.flatnonzero(owner == k)]


def sampled(generator, lines, populations, **options):
    """A case: the model, its options, and one sample's covariances for each group."""
    sizes = generator.choice(SIZES, len(populations)).tolist()
    covs = []
    for population, n in zip(populations, sizes):
        rows = generator.standard_normal((n, len(population.owner))) @ np.linalg.cholesky(population.cov).T
        covs.append(np.cov(rows.T).tolist())
    names = [f"x{i}" for i in range(len(covs[0]))]
    return {"model": "\n".join(lines), "options": options, "names": names, "covs": covs, "sizes": sizes}


def right(generator):
    """The population's own factors, correlated or in its recursive system."""
    population = random_population(generator, cross_loading=generator.random() < 0.3)
    lines = measurement(population.owner)
    lines += [f"f{k} =~ x{i}" for i, k in np.argwhere(population.loadings) if k != population.owner[i]]
    if generator.random() < 0.5:
        lines += [f"f{a} ~ f{b}" for a, b in np.argwhere(population.paths)]
    return sampled(generator, lines, [population])


def right_in_unlike_units(generator):
    """The sample of `right`, with each variable multiplied by a number from 1e-4 to 1e4."""
    case = right(generator)
    units = 10 ** generator.uniform(-4, 4, len(case["names"]))
    return case | {"covs": (case["covs"] * np.outer(units, units)).tolist()}


def too_few_factors(generator):
    population = random_population(generator)
    m = len(population.paths)
    merged = generator.permutation(m) % generator.integers(1, m)
    return sampled(generator, measurement(merged[population.owner]), [population])


def wrong_factors(generator):
    """A fifth to a half of the items change places."""
    population = random_population(generator)
    owner = population.owner.copy()
    while (owner == population.owner).all():
        moved = generator.permutation(len(owner))[: max(2, round(len(owner) * generator.uniform(0.2, 0.5)))]
        owner[moved] = np.roll(owner[moved], 1)
    return sampled(generator, measurement(owner), [population])


def item_clusters(generator):
    """One to three sets of two or three neighbouring items share most of their errors, and the model ignores that."""
    population = random_population(generator)
    error_cov = population.error_cov.copy()
    for _ in range(generator.integers(1, 4)):
        members = generator.integers(len(error_cov) - 2) + np.arange(generator.integers(2, 4))
        shared = signed(generator, 0.7, 1.5, len(members))
        error_cov[np.ix_(members, members)] += np.outer(shared, shared)
    return sampled(generator, measurement(population.owner), [replace(population, error_cov=error_cov)])


def signed_equalities(generator):
    """With unit variances, a statement that one factor's sign suits and the other does not."""
    population = random_population(generator)
    lines = measurement(population.owner)
    m = len(population.paths)
    a, b = generator.permutation(m)[:2]
    form = generator.integers(3 if m > 2 else 2)
    if form == 0:
        lines.append(f"f{a} ~~ {signed(generator, 0.2, 0.6):.2f}*f{b}")
    elif form == 1:
        for k in (a, b):
            item = generator.choice(np.flatnonzero(population.owner == k))
            lines[item] = f"f{k} =~ same*x{item}"
    else:
        outcome = generator.choice(np.setdiff1d(np.arange(m), [a, b]))
        lines.append(f"f{outcome} ~ same*f{a} + same*f{b}")
    return sampled(generator, lines, [population], std_lv=True)


def wrong_group_equalities(generator):
    """Two or three groups are held equal, though their loadings and paths differ in size and some in sign."""
    first = random_population(generator)

    def altered(values):
        reversed_ = generator.random(values.shape) < 0.1
        return values * generator.uniform(0.5, 1.5, values.shape) * np.where(reversed_, -1, 1)

    others = [
        replace(first, loadings=altered(first.loadings), paths=altered(first.paths))
        for _ in range(generator.integers(1, 3))
    ]
    choices = [["loadings"], ["loadings", "residuals"], ["lv_covariances"], ["loadings", "lv_covariances"]]
    options = {"group_equal": choices[generator.integers(len(choices))], "std_lv": bool(generator.random() < 0.5)}
    return sampled(generator, measurement(first.owner), [first, *others], **options)


KINDS = {
    "Right model, like units": right,
    "Too few factors": too_few_factors,
    "Items on wrong factors": wrong_factors,
    "Item clusters left out": item_clusters,
    "Equalities that depend on signs": signed_equalities,
    "Wrong equalities across groups": wrong_group_equalities,
    "Right model, unlike units": right_in_unlike_units,
}
