import os
import sys

import numpy as np
import pytest
import torch

from spadapt import Panel, metrics
from spadapt.backbones.chronos import Chronos
from spadapt.experiments.job import build_job, compose_config

CPU = torch.device("cpu")


def forecast(backbone, values):
    history = Panel(values, range(values.shape[1]))
    return backbone.forecast(backbone.fit(history, history, 0, CPU), history, CPU)


def test_without_the_package_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "chronos", None)
    with pytest.raises(ValueError, match=r"pip install '\.\[chronos\]'"):
        Chronos("any/model").fetch()


@pytest.mark.slow
def test_each_site_is_forecast_from_its_own_recent_past_alone(tmp_path):
    """On a tiny model of the real architecture with random weights, read from a folder."""
    bolt = pytest.importorskip("chronos.chronos_bolt")
    config = pytest.importorskip("transformers").T5Config(
        d_model=8, d_ff=8, d_kv=4, num_heads=1, num_layers=1, decoder_start_token_id=0
    )
    config.chronos_pipeline_class = "ChronosBoltPipeline"
    config.chronos_config = {
        "context_length": 64,
        "prediction_length": 8,
        "input_patch_size": 4,
        "input_patch_stride": 4,
        "quantiles": [0.1, 0.5, 0.9],
    }
    torch.manual_seed(0)
    model = bolt.ChronosBoltModelForForecasting(config).eval()
    model.save_pretrained(tmp_path)
    values = np.random.default_rng(0).normal(size=(30, 70))
    values[10:, 0] = values[-3, 1] = np.nan
    found = forecast(Chronos(str(tmp_path), horizon=3, context=20), values)
    assert np.isnan(found[:, 0]).all()
    for site in (1, 69):
        with torch.no_grad():
            quantiles = model(torch.tensor(values[-20:, site]).float()[None]).quantile_preds
        np.testing.assert_allclose(found[:, site], quantiles[0, 1, :3], atol=1e-4)


@pytest.mark.slow
@pytest.mark.skipif(not os.environ.get("SPADAPT_DOWNLOAD"), reason="SPADAPT_DOWNLOAD is not set")
def test_the_published_model_continues_a_daily_cycle():
    pytest.importorskip("chronos")
    backbone = build_job(compose_config(["backbone=chronos", "device=cpu"])).backbone
    cycle = np.sin(np.arange(207)[:, None] * np.pi / 4 + [0, 1]) * [5, 1] + [20, -7]
    assert metrics.rmse(cycle[200:], forecast(backbone, cycle[:200])) < 0.5  # its sd is 2.5
