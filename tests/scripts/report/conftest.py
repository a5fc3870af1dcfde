import pytest

from spadapt.experiments.records import Record, record_path


@pytest.fixture
def make_record(tmp_path):
    """A made-up record of the held-out experiment with the given error."""

    def make(rmse, *, adapter="reg", seed=1, variant="a", title="Stations", stand_in=False):
        metrics = {"rmse": rmse, "coverage": 0.9, "width": 4.0, "crps": 1.0}
        return Record(
            experiment="weather2k_holdout",
            adapter=adapter,
            backbone="stdk",
            seed=seed,
            variant=adapter + variant + title,
            stand_in=stand_in,
            data={"title": title, "stand_in": stand_in, "credit": "", "units": "°C"},
            config={"backbone": {"name": "stdk"}, "adapter": {"name": adapter}},
            environment={},
            sizes={},
            fit={},
            scores={"held_out": {"kind": "prediction", "metrics": metrics}},
            seconds={},
            details={},
            path=record_path(tmp_path, "weather2k_holdout", adapter, variant, seed),
        )

    return make
