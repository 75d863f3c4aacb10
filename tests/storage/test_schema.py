"""A damaged file is refused on loading, by the name of its key, or else works whole."""

import contextlib
import copy
import json
import random

import pytest

import semcore
from tests.released import record
from tests.support import FIXTURES

pytestmark = pytest.mark.filterwarnings("ignore::semcore.SemWarning", "ignore::RuntimeWarning")
ROUNDS = 100


def saved(name, version, folder):
    if version == 1:
        return json.loads((FIXTURES / "released" / "d694f2f" / "fits" / f"{name}.json").read_text())
    record.fitted(name).save(folder / "fit.json")
    return json.loads((folder / "fit.json").read_text())


def load(content, folder):
    (folder / "edited.json").write_text(json.dumps(content))
    return semcore.load(folder / "edited.json")


def places(value):
    """Each container and key, but only the ends of a list."""
    keys = value if isinstance(value, dict) else {0, len(value) - 1} if isinstance(value, list) and value else ()
    for key in keys:
        yield value, key
        yield from places(value[key])


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda c: c.update(decimals="3"), "decimals must be"),
        (lambda c: c["solution"]["vcov"][2].insert(1, "x"), r"solution.vcov\[2\]\[1\] must be a number"),
        (lambda c: c["solution"]["vcov"].pop(), "vcov must have 13 by 13 numbers"),
        (lambda c: c["settings"].pop("se"), "lacks 'se' in settings"),
        (lambda c: c["settings"].update(estimator="MLX"), "settings.estimator must be one of"),
        (lambda c: c["model"]["parameters"][0].__setitem__(2, "x99"), "no variable 'x99'"),
    ],
)
@pytest.mark.parametrize("version", [1, 2])
def test_the_damaged_key_is_named(edit, words, version, tmp_path):
    content = saved("ml", version, tmp_path)
    edit(content)
    with pytest.raises(semcore.SemError, match=f"is damaged: .*{words}"):
        load(content, tmp_path)


@pytest.mark.parametrize("name", ["constraints", "groups", "ordinal_wlsmv", "lms", "fiml_mlr", "simplis"])
@pytest.mark.parametrize("version", [1, 2])
def test_random_damage_raises_nothing_but_sem_errors(name, version, tmp_path):
    original = saved(name, version, tmp_path)
    chance = random.Random(1)
    refused = 0
    for _ in range(ROUNDS):
        content = copy.deepcopy(original)
        container, key = chance.choice(list(places(content)))
        if chance.random() < 0.3:
            del container[key]
        else:
            container[key] = chance.choice([None, "x", -1, 0, 2.5, True, [], {}, [1]])
        try:
            loaded = load(content, tmp_path)
        except semcore.SemError:
            refused += 1
            continue
        for use in (loaded.summary, loaded.standardized, loaded.residuals, loaded._repr_html_, loaded.__repr__):
            with contextlib.suppress(semcore.SemError):
                use()
    assert refused > ROUNDS / 2
