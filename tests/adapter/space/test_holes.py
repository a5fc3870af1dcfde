from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.spatial.distance import cdist

from spadapt import Panel, SpatialAdapter, sizes
from spadapt.space.kriging import VarianceScaling
from spadapt.validation.holes import scaling_in_holes


@pytest.fixture(scope="module")
def image():
    """Two steps of a field that is smooth between neighbours and rough beyond."""
    coords = np.indices((20, 20)).reshape(2, -1).T.astype(float)
    distance = cdist(coords, coords)
    covariance = (1 + distance) * np.exp(-distance) + np.exp(-distance / 40)
    values = np.random.default_rng(0).normal(size=(2, 400)) @ np.linalg.cholesky(covariance).T
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sizes, "EXACT_CONDITIONING", 300)
        panel = Panel(values, coords)
        fitted = SpatialAdapter(robust=False, random_state=0).fit(panel).model_
    return fitted.processes[0].space, fitted.condition(panel).residuals[0].tensor


def test_holes_expose_a_kernel_that_is_only_right_between_neighbours(image):
    model, residuals = image
    assert 0.5 < model.scaling.hole_ratio < 2
    # Noise stands in for the short range, so that a hole seems to add little.
    kernel = replace(model.fine, metrics=model.fine.metrics / 6, nugget=model.fine.nugget + 0.1)
    wrong = replace(model, fine=kernel, scaling=VarianceScaling())
    plain, holed = wrong.scaling, scaling_in_holes(wrong, residuals)
    sites = model.sites
    hole = sites.points.norm(dim=1) < 0.3 * sites.points.norm(dim=1).max()

    def misfit(scaling):
        forgetful = replace(wrong, scaling=scaling).without(sites.ids[hole])
        mean, variance = forgetful.predict(sites[~hole], residuals[:, ~hole], sites[hole])
        return abs(((residuals[:, hole] - mean).square() / variance).mean().log())

    assert misfit(holed) < misfit(plain)


def test_the_hole_ratio_scales_only_what_a_hole_adds(image):
    model, residuals = image
    sites = model.sites
    hole = sites.points.norm(dim=1) < 0.3 * sites.points.norm(dim=1).max()
    model = replace(model.without(sites.ids[hole]), tiling=replace(model.tiling, dense_limit=400))
    plain, doubled = (
        replace(model, scaling=VarianceScaling(hole_ratio=ratio)).predict(
            sites[~hole], residuals[:, ~hole], sites[hole]
        )[1]
        for ratio in (1.0, 2.0)
    )
    typical = model.fine(sites[~hole], sites[~hole]).inverse().diagonal().reciprocal().median()
    variance = model.conditional_covariance(sites[~hole], sites[hole]).diagonal()
    torch.testing.assert_close(doubled / plain, (2 - typical / variance).expand_as(plain))
