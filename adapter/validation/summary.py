"""What a fit reports of itself."""

from dataclasses import astuple, dataclass, fields

import pandas as pd

OWN_GAPS = "gaps like the panel's"


@dataclass(frozen=True)
class Score:
    """At some `hidden` readings, in their own units.

    Attributes:
        coverage: Of the 95% intervals.
        rival: The simple method that did best there.
    """

    hidden: str
    cells: int
    rmse: float
    coverage: float
    rival: str
    rival_rmse: float


class Summary:
    """What `SpatialAdapter.summary` returns.

    Attributes:
        parts: What each part of the model is, in words.
        scores: One row for each way of hiding readings, with the columns `cells`, `rmse`,
            `coverage`, `rival` and `rival_rmse`. It is empty for labels, for the paper's
            covariance, and for a model that an earlier release saved.
        headline: The first row as a sentence, or "" if there is none.
    """

    def __init__(self, parts: dict[str, str], scores: tuple[Score, ...]) -> None:
        self.parts, self.headline = parts, _sentence(scores[0]) if scores else ""
        columns = [field.name for field in fields(Score)]
        self.scores = pd.DataFrame(map(astuple, scores), columns=columns).set_index("hidden")

    def __repr__(self) -> str:
        width = max(map(len, self.parts))
        lines = [f"{name:{width}}  {text}" for name, text in self.parts.items()]
        if self.headline:
            shown = {"rmse": _figure, "rival_rmse": _figure, "coverage": "{:.0%}".format}
            table = self.scores.to_string(formatters=shown, index_names=False)
            lines += ["", table, "", self.headline]
        return "\n".join(lines)


def _sentence(score: Score) -> str:
    return (
        f"At {score.cells:,} hidden readings ({score.hidden}) the RMSE was {_figure(score.rmse)}, "
        f"against {_figure(score.rival_rmse)} for the best simple method ({score.rival}), and "
        f"the 95% intervals held {score.coverage:.0%}."
    )


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e9 else f"{value:.3g}"
