"""Format 1 as format 2: a model that takes each step alone, and every reading as it is."""

from collections.abc import Callable

from spadapt.storage.legacy.records import Fields, changed, record


def upgraded(content: Fields) -> Fields:
    return changed(content, _CHANGES)


def _field_model(fields: Fields) -> None:
    """Format 1 left these numbers to the code; they are the ones that it had."""
    gap_ratio, new_ratio = fields.pop("variance_ratios")["tuple"]
    fields.update(
        bias_kernel=fields.pop("lasting"),
        zero_if_empty=fields.pop("trusts_baseline"),
        scaling=record(
            "variance_scaling",
            gap_ratio=gap_ratio,
            new_ratio=new_ratio,
            prior_readings=10,
            local_sites=10,
            gap_floor=0.85,
            kernel_parameters=4,
            feature_parameters=1,
            hole_ratio=1,
            hole_local_share=1,
        ),
        tiling=record("tiling", dense_limit=1500, tile_size=200, near=24, far=32, thinning=5),
    )


def _fitted(fields: Fields) -> None:
    """A format-1 model takes each step alone, and forecasts from its scores."""
    old = fields.pop("dynamics")
    fields.update(autoregression=old and {"score_autoregression": old["dynamics"]}, dynamics=None)


def _inputs(content: Fields) -> Fields:
    """The command kept its trend and its reading options among the metadata."""
    ((_, fitted),) = content["fitted"].items()
    metadata, trend, reading = content["metadata"]["dict"], None, {}
    if "cli.trend.centre" in metadata:
        parts = ("centre", "inverse_scale", "periods", "coefficients")
        trend = record("builtin_trend", **{part: metadata[f"cli.trend.{part}"] for part in parts})
        content["parameters"]["dict"]["builtin_trend"] = True
    if "cli.options" in metadata:
        reading = metadata["cli.options"]["dict"] | {"step": "none"}  # it took times as written
    needs_baseline = fitted["dict"]["expects_baseline"] and trend is None
    known = {"trend": trend, "needs_baseline": needs_baseline, "reading": {"dict": reading}}
    return record("inputs", **known, seconds=None)


def _content(fields: Fields) -> None:
    """A format-1 model takes every reading as Gaussian and as true."""
    fields["inputs"] = _inputs(fields)
    fields["model"] = record("observed", models={"tuple": [fields.pop("fitted")]})
    plain = {"limits": {"tuple": [None, None]}, "transform": "none", "robust": False}
    fields["parameters"]["dict"].update(plain, temporal=False, period=None)
    fields["parameters"]["dict"].setdefault("builtin_trend", False)


_CHANGES: dict[str, Callable[[Fields], None]] = {
    "anchors": lambda fields: fields.update(extra_variance=fields.pop("doubt")),
    "blend": lambda fields: fields.update(borrowed=0.25),
    "calibration": lambda fields: fields.update(smoothed_gaps=None, filtered_gaps=None),
    "content": _content,
    "field_model": _field_model,
    "fitted": _fitted,
    "fitted_labels": _fitted,
}
