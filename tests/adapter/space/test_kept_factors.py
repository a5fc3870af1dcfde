from dataclasses import replace

import torch

from spadapt import SpatialAdapter


def test_kept_factors_serve_only_the_sites_that_they_were_made_for(make_field):
    panel, _ = make_field(30, 20)
    fitted = SpatialAdapter(rank=2, smoothness=0, sparsity=0, random_state=0).fit(panel).model_
    model, given = fitted.processes[0].space, fitted.condition(panel, screen=False).residuals[0]
    residuals, sites = given.tensor, given.sites
    whole = model.predict(sites, residuals, sites)
    # In another order the sites take the path that keeps nothing.
    backwards = sites.ids.flip(0)
    torch.testing.assert_close(model.predict(sites[backwards], residuals.flip(1), sites), whole)
    fewer = sites[:15], residuals[:, :15], sites
    torch.testing.assert_close(model.predict(*fewer), replace(model).predict(*fewer))
    torch.testing.assert_close(model.predict(sites, residuals, sites), whole)
