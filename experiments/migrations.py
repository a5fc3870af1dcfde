"""Reading the records of earlier formats as today's."""

from typing import Any

import numpy as np

from spadapt.metrics import entropy_rank


def upgraded(content: dict[str, Any], version: int) -> dict[str, Any]:
    if version < 2:
        _from_format_1(content["config"], content["fit"])
    return content


def _from_format_1(config: dict[str, Any], fit: dict[str, Any]) -> None:
    # These had no setting yet, and what they did then is not today's default everywhere.
    if config["backbone"]["name"] == "stdk":
        config["backbone"]["time"] = "scaled"
    if "fine_scale" in config["adapter"]:
        config["adapter"]["temporal"] = False
    # The entropy rank was that of the K score variances. A whole curve gives the spectrum's.
    if "entropy_rank" in fit:
        curve = fit["explained_variance"]
        is_whole = len(curve) > 0 and curve[-1] == 1
        fit["entropy_rank"] = entropy_rank(np.diff(curve, prepend=0)) if is_whole else None
