import pytest

from spadapt.datasets.provenance import fingerprint
from spadapt.experiments.records import Record, record_path


@pytest.fixture
def make_record(tmp_path):
    """A made-up record of the held-out experiment with the given error."""

    def make(rmse, *, adapter="reg", seed=1, title="Stations", stand_in=False, r2=0.5, **changed):
        """`changed` gives settings by part, as in `backbone={"patience": 3}`, or `row=`."""
        metrics = {"rmse": rmse, "r2_pooled": r2, "coverage": 0.9, "width": 4.0, "crps": 1.0}
        config = {
            "backbone": {"name": "stdk", "patience": 30} | changed.get("backbone", {}),
            "adapter": {"name": adapter} | changed.get("row", {}),
            "protocol": {"split": [0.1, 0.1, 0.8], "figure_seed": 1},
        }
        variant = fingerprint(config, title)[:10]
        return Record(
            experiment="weather2k_holdout",
            adapter=adapter,
            backbone=config["backbone"]["name"],
            seed=seed,
            variant=variant,
            stand_in=stand_in,
            data={"title": title, "stand_in": stand_in, "credit": "", "units": "°C"},
            config=config,
            environment={},
            sizes={},
            fit={},
            scores={"held_out": {"kind": "prediction", "metrics": metrics}},
            seconds={},
            details={},
            path=record_path(tmp_path, "weather2k_holdout", adapter, variant, seed),
        )

    return make
