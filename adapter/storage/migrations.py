"""Bringing the manifest of an earlier format up to date. No other code knows the old names."""

from collections.abc import Callable
from typing import Any

Fields = dict[str, Any]


def upgrade(node: Any, found: int) -> Any:
    """The content of a manifest of format `found`, as the current format would hold it."""
    for changes in _STEPS[found - 1 :]:
        node = _apply({"content": node}, changes)["content"]
    return node


def _apply(node: Any, changes: dict[str, Callable[[Fields], None]]) -> Any:
    if isinstance(node, list):
        return [_apply(item, changes) for item in node]
    if not isinstance(node, dict):
        return node
    ((kind, content),) = node.items()
    if kind == "dict":
        return {kind: {key: _apply(item, changes) for key, item in content.items()}}
    content = _apply(content, changes)
    if kind in changes:
        changes[kind](content["dict"])
    return {kind: content}


def _record(tag: str, **fields: Any) -> Fields:
    return {tag: {"dict": fields}}


def _field_model(fields: Fields) -> None:
    """Format 1 left these numbers to the code; they are the ones that it had."""
    gap_ratio, new_ratio = fields.pop("variance_ratios")["tuple"]
    fields.update(
        bias_kernel=fields.pop("lasting"),
        zero_if_empty=fields.pop("trusts_baseline"),
        scaling=_record(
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
        tiling=_record("tiling", dense_limit=1500, tile_size=200, near=24, far=32, thinning=5),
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
        trend = _record("builtin_trend", **{part: metadata[f"cli.trend.{part}"] for part in parts})
        content["parameters"]["dict"]["builtin_trend"] = True
    if "cli.options" in metadata:
        reading = metadata["cli.options"]["dict"] | {"step": "none"}  # it took times as written
    needs_baseline = fitted["dict"]["expects_baseline"] and trend is None
    known = {"trend": trend, "needs_baseline": needs_baseline, "reading": {"dict": reading}}
    return _record("inputs", **known, seconds=None)


def _content(fields: Fields) -> None:
    """A format-1 model takes every reading as Gaussian and as true."""
    fields["inputs"] = _inputs(fields)
    fields["model"] = _record("observed", models={"tuple": [fields.pop("fitted")]})
    plain = {"limits": {"tuple": [None, None]}, "transform": "none", "robust": False}
    fields["parameters"]["dict"].update(plain, temporal=False)


_STEPS: list[dict[str, Callable[[Fields], None]]] = [
    {
        "anchors": lambda fields: fields.update(extra_variance=fields.pop("doubt")),
        "blend": lambda fields: fields.update(borrowed=0.25),
        "calibration": lambda fields: fields.update(smoothed_gaps=None, filtered_gaps=None),
        "content": _content,
        "field_model": _field_model,
        "fitted": _fitted,
        "fitted_labels": _fitted,
    }
]
