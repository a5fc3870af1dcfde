"""The look of the figures, and saving them so that a rebuild gives the same bytes."""

from pathlib import Path

from matplotlib.figure import Figure

from spadapt.atomic import atomic_path

# Okabe and Ito's colours, which stay apart under colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
GREY = "#666666"

STYLE = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "figure.titlesize": 10,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "pdf.fonttype": 42,
}


def new_figure(width: float, height: float, title: str = "") -> Figure:
    """A figure of this size in inches. The title is where it names its data."""
    figure = Figure(figsize=(width, height), layout="constrained")
    if title:
        figure.suptitle(title, parse_math=False)
    return figure


def save_figure(figure: Figure, folder: Path, label: str) -> None:
    for suffix, metadata in {"png": {"Software": None}, "pdf": {"CreationDate": None}}.items():
        with atomic_path(folder / f"{label}.{suffix}") as scratch:
            figure.savefig(scratch, dpi=130, metadata=metadata)
