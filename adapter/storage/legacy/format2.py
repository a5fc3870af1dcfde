"""Format 2 as format 3: parts without tags, and with the weights that format 2 left to its code."""

from typing import Any

from spadapt.storage.legacy.records import Fields, changed, rewritten

TILING = {"joint_sources": 4000, "joint_series": 600, "silent_cells": 600, "window_cells": 2500}
_LABEL_TILING = {
    "dict": {"dense_limit": 600, "tile_size": 200, "near": 24, "far": 32, "thinning": 5} | TILING
}
SUPPLIED: dict[str, Fields] = {
    "amount": {"marginal": None, "zero_is_missing": False},
    "builtin_trend": {"drift": None, "reach": float("inf")},
    "circle": {"widest": 4.0},
    "detector": {"plateau": None, "side": 1},
    "dynamics": {
        "fading_power": 4.0,
        "nudging_onset": 0.5,
        "learned_share": 0.5,
        "least_bias_share": 0.5,
        "spans": 7.0,
        "room": 1.0,
        "start_ratios": None,
        "week": None,
        "leaning": None,
    },
    "indicator": {"extent": {"tuple": [-float("inf"), float("inf")]}},
    "latent_model": {"tiling": _LABEL_TILING},
    "low_rank_model": {"knots": {"tuple": [2000, 600]}},
    "network": {
        "feature_neighbours": 5,
        "classes": None,
        "coding": {"dict": {"powers": None, "limit": float("inf")}},
    },
    "point_mass": {"most_std": float("inf")},
    "rules": {
        "abrupt": 0.0,  # so the next five have no say
        "own_jump": 0.0,
        "shortest_episode": 0,
        "longest_burst": 0,
        "longest_open": 0,
        "plausible": 0.0,
        "wild": 1.0,
    },
    "score_autoregression": {"memories": 5, "fading": 0.1, "recent_steps": 30, "prior_steps": 5},
    "site_biases": {"tiling": _LABEL_TILING},
    "tiling": TILING,
    "variance_scaling": {"empty_ratio": 1.0},
    "volatility": {
        "wildest": 50.0,
        "half_depth": 2.0,
        "level_range": 3.0,
        "of_gaps": None,
        "longest": 0,
        "step_optimism": 1.0,
        "lengths": {"tuple": []},
    },
}
# Where a part may be one of several kinds, format 3 names the kind.
KINDS = {
    "amount": "amount",
    "direction": "direction",
    "field_model": "field",
    "low_rank_model": "low_rank",
    "builtin_trend": "trend",
}
_PLAIN = {"lower": -float("inf"), "upper": float("inf"), "power": 1.0, "origin": 0.0, "unit": 1.0}
_IDENTITY = {"dict": _PLAIN | {"foot": 0.0, "top": float("inf")}}


def upgraded(content: Fields) -> Fields:
    renamed = changed(content, {"low_rank_model": lambda f: f.update(sites=f.pop("anchors"))})
    whole = rewritten(renamed, _untagged)["dict"]
    inputs, observed = whole.pop("inputs")["dict"], whole.pop("model")["dict"]
    models = [each["dict"] for each in observed["models"]["tuple"]]
    first = models[0]
    model = {
        "network": first["network"],
        "mean": {"tuple": [] if inputs["trend"] is None else [inputs["trend"]]},
        "needs_baseline": inputs["needs_baseline"],
        "reading": inputs["reading"],
        "processes": {"tuple": list(map(_process, models))},
    }
    if first["family"] == "gaussian":
        gaussian = {"kind": "amount", "scale": _IDENTITY, "has_baseline": False, "point_mass": None}
        gaussian |= SUPPLIED["amount"]
        model |= {
            "kind": "readings",
            "quantity": observed.get("quantity", {"dict": gaussian}),
            "detectors": observed.get("detectors", {"tuple": []}),
            "seconds": inputs["seconds"],
            # At most one of the two was kept.
            "conformal": observed.get("calibration") or first["calibration"],
            "scores": {"tuple": []},
            "ranges": None,
            "is_total": False,
        }
    else:
        model |= {"kind": "labels"} | {k: first[k] for k in ("coding", "latent", "closed_form")}
    return {"dict": whole | {"model": {"dict": model}}}


def _untagged(tag: str, content: Any) -> Any:
    if tag == "tensor":
        return content
    if tag == "trend_network":
        return {"dict": {"state": content}}
    kind = {"kind": KINDS[tag]} if tag in KINDS else {}
    return {"dict": SUPPLIED.get(tag, {}) | content["dict"] | kind}


def _process(fitted: Fields) -> Fields:
    stages = {
        "reweighting": None,
        "trend": fitted["trend"],
        "forest": None,
        "trend_limit": float("inf"),
    }
    same = "scale choice scores explained_variance trace dynamics autoregression"
    return {
        "dict": {name: fitted[name] for name in same.split()}
        | {"space": fitted["model"], "trials": [], "mean": {"dict": stages}, "site_scales": None}
        | {"unweighted": None}
    }
