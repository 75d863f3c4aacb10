"""The joint-distribution test in brief. benchmarks/bayes_calibration.py runs it at length, on more models."""

import numpy as np

from benchmarks.bayes_calibration import paper_sweep, z_values

MODEL = "ordinal item and product"
LIMIT = 3.9  # 149 standard normal values stay under this with a probability of 0.985 or more


def test_default_sampler_keeps_the_joint_distribution():
    assert np.abs(z_values(MODEL, 400, 3)).max() < LIMIT


def test_the_same_test_rejects_the_papers_draw_of_latent_variables():
    assert np.abs(z_values(MODEL, 400, 3, paper_sweep)).max() > LIMIT
