"""An option of the wrong kind gets an error that names it."""

import numpy as np
import pytest

import semcore
from tests.support import table

pytestmark = pytest.mark.filterwarnings("ignore::semcore.SemWarning")
MODEL = "F =~ x4 + x5 + x6"


@pytest.mark.parametrize(
    "made",
    [
        lambda: semcore.polychoric(table("lsat6")),
        lambda: semcore.fit("x1 ~ x2", table()).bootstrap(20, seed=1),
        lambda: semcore.power(df=10, n=200),
        lambda: semcore.network(table()[["x1", "x2", "x3"]]),
    ],
)
def test_summaries_check_their_number(made):
    result = made()
    for bad in (-1, "3", 2.5):
        with pytest.raises(semcore.SemError, match="(decimals|edges) must be a whole number"):
            result.summary(bad)


def test_one_number_for_a_pair_and_a_list_for_a_name():
    with pytest.raises(semcore.SemError, match="prior for 'loadings' must be"):
        semcore.sample(MODEL, table(), priors={"loadings": np.array(1.0)})
    with pytest.raises(semcore.SemError, match="name of one variable"):
        semcore.fit("x1 ~ x2", table()).effects(source=["x2"])


def test_too_few_plausible_values_name_the_cure():
    posterior = semcore.sample(MODEL, table(), draws=4, warmup=4, chains=2, seed=1)
    with pytest.raises(semcore.SemError, match="Only 8 sets .* with draws=5 or more"):
        posterior.plausible_values(9)
    with pytest.raises(semcore.SemError, match="with plausible=30 and draws=15 or more"):
        posterior.plausible_values(30)
