"""The diagram of the method, which is the one figure that needs no record."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch

from spadapt.scripts.report.style import BLUE, GREEN, GREY, ORANGE, new_figure

_WIDTH, _HEIGHT = 2.3, 1.1
_BOXES = {
    "first": ((0, 0), GREY, "Frozen first stage", "leaves spatial structure\nin its residuals"),
    "adapter": ((3, 0), BLUE, "Spatial Adapter", "residual trend and\nlow-rank correction"),
    "field": ((6, 0), BLUE, "Spatial representation", r"$\hat\Phi(s)^\top \hat\alpha_j$"),
    "mean": ((9, 0.7), GREEN, "Prediction", r"$\hat Y$"),
    "spread": ((9, -0.7), ORANGE, "Covariance, uncertainty", r"$\hat\Sigma_r$"),
}
_ARROWS = [("first", "adapter"), ("adapter", "field"), ("field", "mean"), ("field", "spread")]


def overview_figure(records: Sequence[object]) -> Figure:
    figure = new_figure(9, 2.2)
    axes = figure.add_subplot(xlim=(-1.3, 10.3), ylim=(-1.35, 1.35), aspect="equal")
    axes.set_axis_off()
    for (x, y), colour, title, detail in _BOXES.values():
        corner = (x - _WIDTH / 2, y - _HEIGHT / 2)
        box = "round,pad=0,rounding_size=0.1"
        axes.add_patch(FancyBboxPatch(corner, _WIDTH, _HEIGHT, box, fc=(colour, 0.12), ec=colour))
        axes.text(x, y + 0.27, title, ha="center", va="center", weight="bold", size=8.5)
        axes.text(x, y - 0.18, detail, ha="center", va="center")
    for source, target in _ARROWS:
        (x0, y0), (x1, y1) = _BOXES[source][0], _BOXES[target][0]
        arrow = {"arrowstyle": "-|>", "color": "black"}
        axes.annotate("", (x1 - _WIDTH / 2, y1), (x0 + _WIDTH / 2, y0), arrowprops=arrow)
    return figure


FIGURES = {"method-overview": overview_figure}
