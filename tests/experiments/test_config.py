import pytest
from hydra.errors import ConfigCompositionException

from spadapt.backbones.stdk import Stdk
from spadapt.experiments.job import compose_config
from spadapt.experiments.variants import AdapterVariant


def test_the_yaml_defaults_are_the_codes(make_job):
    job = make_job("adapter=reg")
    assert job.backbone == Stdk()
    assert job.adapter == AdapterVariant(
        planar=True, rank=13, n_trials=50, solver="admm", fine_scale=False
    )


def test_a_misspelt_override_is_refused():
    with pytest.raises(ConfigCompositionException, match="patiense"):
        compose_config(["backbone.patiense=3"])


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        # With "+" Hydra lets a new key through, as it does one that is misspelt in a YAML file.
        ("+sead=3", "sead: no such key"),
        ("+backbone.patiense=3", "backbone.patiense: no such key"),
        ("+paper.schedule.roh=3", "paper.schedule.roh: no such key"),
        ("dataset.n_sites=many", "dataset.n_sites: .*integer"),
        ("paper.schedule.rho=-1", "rho must be"),
        ("backbone._target_=nowhere.Net", "cannot be imported.*PYTHONPATH"),
        ("backbone._target_=pathlib.Path", "must be a dataclass"),
        ("dataset=stations", "dataset.path has no value"),
    ],
)
def test_wrong_keys_and_values_are_refused_by_name(make_job, override, cause):
    with pytest.raises(ValueError, match=cause):
        make_job(override)
