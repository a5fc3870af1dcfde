"""The four figures of the held-out stations, drawn from one seed's arrays."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, Colormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator, NullLocator

from spadapt.experiments.records import Record
from spadapt.maps import distance_to_sites, east_scale, frame_map, literal
from spadapt.scripts.report.scores import ROW_TITLES
from spadapt.scripts.report.studies import backbone_title, papers_first
from spadapt.scripts.report.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, new_figure

# Kriging is dashed and drawn last, because the default model often runs along it.
_CURVES = {
    "none": (GREY, ".-"),
    "reg": (BLUE, ".-"),
    "full": (GREEN, ".-"),
    "spacetime": (PURPLE, ".-"),
    "kriging": (ORANGE, "--"),
}


@dataclass(frozen=True)
class HeldOut:
    """One seed of the experiment: each adapter's arrays, and the words to label them with."""

    arrays: dict[str, dict[str, np.ndarray]]
    title: str
    backbone: str
    units: str

    def __getitem__(self, name: str) -> np.ndarray:
        """An array of the regularised adapter, which is the one that the paper maps."""
        return self.arrays["reg"][name]

    def label(self, quantity: str) -> str:
        return literal(f"{quantity} ({self.units})" if self.units else quantity)

    def frame(self, axes: Axes) -> None:
        frame_map(axes, self["coords"], bool(self["lonlat"]))

    @cached_property
    def reach(self) -> float:
        """How far from a station a map is drawn: half as far again as its sparse parts' spacing."""
        spacings = distance_to_sites(self["coords"], self["coords"], bool(self["lonlat"]), k=2)
        return float(f"{1.5 * np.quantile(spacings, 0.95):.2g}")

    def masked(self, surface: np.ndarray) -> np.ma.MaskedArray:
        """Without the cells beyond reach, where a spline says more than any reading supports."""
        cells = np.dstack(np.meshgrid(self["grid_x"], self["grid_y"])).reshape(-1, 2)
        distances = distance_to_sites(cells, self["coords"], bool(self["lonlat"]))
        return np.ma.masked_where(distances.reshape(surface.shape) > self.reach, surface)

    def map_height(self, width: float) -> float:
        east, north = np.ptp(self["coords"], axis=0)
        shape = north / (east * east_scale(self["coords"], bool(self["lonlat"])))
        return width * float(np.clip(shape, 0.4, 1.3))


def station_map(seed: HeldOut) -> Figure:
    figure = new_figure(6, seed.map_height(5.2) + 1, seed.title)
    axes, held_out = figure.add_subplot(), seed["held_out"]
    for name, sites, marker, colour in (
        ("Observed", ~held_out, "o", BLUE),
        ("Held out", held_out, "^", RED),
    ):
        east, north = seed["coords"][sites].T
        axes.scatter(
            east, north, s=30, marker=marker, color=colour, zorder=2, label=f"{name} ({len(east)})"
        )
    seed.frame(axes)
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def surface_maps(seed: HeldOut) -> Figure:
    surfaces = {
        f"{seed.backbone} alone": seed["backbone"],
        "Adapter, stations held out": seed["backbone"] + seed["correction"],
        "Reference, none held out": seed["reference_backbone"] + seed["reference_correction"],
    }
    surfaces = {title: seed.masked(surface) for title, surface in surfaces.items()}
    readings = seed["values"][seed["held_out"]]
    shown = np.concatenate([readings, *map(np.ma.compressed, surfaces.values())])
    scale = Normalize(np.nanmin(shown), np.nanmax(shown))
    note = "Circles: the held-out stations, coloured by their readings."
    note += " Crosses: those with no reading at this step." * bool(np.isnan(readings).any())
    return _maps(seed, surfaces, readings, scale, "viridis", "Response", note)


def correction_maps(seed: HeldOut) -> Figure:
    corrections = {
        "Adapter, stations held out": seed["correction"],
        "Reference, none held out": seed["reference_correction"],
    }
    surfaces = {title: seed.masked(surface) for title, surface in corrections.items()}
    scale = CenteredNorm(0, max(np.abs(surface).max() for surface in surfaces.values()))
    note = "Circles: the held-out stations. Each panel corrects its own first stage."
    figure = _maps(seed, surfaces, None, scale, "RdBu_r", "Correction", note)
    # A first stage that misses the season needs one large shift, whose colour hides the pattern.
    both = np.concatenate([*map(np.ma.compressed, surfaces.values())])
    levels = MaxNLocator(5).tick_values(both.min(), both.max())
    for axes, surface in zip(figure.axes, surfaces.values(), strict=False):
        grid = (seed["grid_x"], seed["grid_y"], surface)
        lines = axes.contour(*grid, levels, colors=ORANGE, linewidths=0.8, linestyles="solid")
        for label in axes.clabel(lines, fmt="%g", fontsize=7, colors="black"):
            label.set_path_effects([withStroke(linewidth=2, foreground="white")])
    return figure


def station_errors(seed: HeldOut) -> Figure | None:
    if "none" not in seed.arrays:
        return None
    figure = new_figure(10, seed.map_height(4) + 1.3, seed.title)
    places, curves = figure.subplots(1, 2)
    backbone_rmse = seed.arrays["none"]["site_rmse"]
    ratio = seed["site_rmse"] / backbone_rmse
    reach = max(np.nanmax(ratio), 1 / np.nanmin(ratio), 2)
    places.scatter(*seed["coords"][~seed["held_out"]].T, s=4, color=GREY, zorder=2)
    dots = places.scatter(
        *seed["coords"][seed["held_out"]].T,
        c=ratio,
        s=70,
        cmap="coolwarm",
        norm=LogNorm(1 / reach, reach),
        edgecolors="black",
        zorder=3,
    )
    seed.frame(places)
    places.set_title("Held-out stations (small dots: observed)")
    bar = figure.colorbar(dots, label=f"RMSE, adapter (reg.) ÷ {seed.backbone}", format="%g")
    doublings = int(np.log2(reach))
    bar.set_ticks([2.0**power for power in range(-doublings, doublings + 1)])
    bar.ax.yaxis.set_minor_locator(NullLocator())
    order = np.argsort(backbone_rmse)
    for adapter, (colour, line) in _CURVES.items():
        if adapter in seed.arrays:
            errors = seed.arrays[adapter]["site_rmse"][order]
            label = ROW_TITLES[adapter].format(backbone=seed.backbone)
            curves.plot(np.arange(len(errors)) + 1, errors, line, color=colour, label=label)
    curves.set(xlabel=f"Held-out station, by {seed.backbone} RMSE", ylabel=seed.label("RMSE"))
    curves.set_ylim(bottom=0)
    curves.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(*curves.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _maps(
    seed: HeldOut,
    surfaces: Mapping[str, np.ndarray],
    readings: np.ndarray | None,
    scale: Normalize,
    colours: str | Colormap,
    quantity: str,
    note: str,
) -> Figure:
    step = re.sub(r"^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d).*", r"\1 \2", str(seed["step"]))
    size = (3.3 * len(surfaces) + 1.2, seed.map_height(3.1) + 1.2)
    figure = new_figure(*size, f"{seed.title}, step {step}")
    panels = figure.subplots(1, len(surfaces), sharex=True, sharey=True)
    stations = seed["coords"][seed["held_out"]].T
    for axes, (title, surface) in zip(panels, surfaces.items(), strict=True):
        grid = (seed["grid_x"], seed["grid_y"], surface)
        mesh = axes.pcolormesh(*grid, cmap=colours, norm=scale, rasterized=True)
        if readings is None:
            rings = axes.scatter(*stations, s=36, facecolors="none", edgecolors="black", zorder=3)
            rings.set_path_effects([withStroke(linewidth=2.2, foreground="white")])
        else:
            # An empty circle would take the map's colour, and so look like a perfect prediction.
            silent = np.isnan(readings)
            dots = {"cmap": colours, "norm": scale, "edgecolors": "white", "zorder": 3}
            axes.scatter(*stations[:, ~silent], s=42, c=readings[~silent], **dots)  # type: ignore[arg-type]
            axes.scatter(*stations[:, silent], s=42, c=RED, marker="x", zorder=3, gid="silent")
        axes.set_title(title)
        seed.frame(axes)
    figure.colorbar(mesh, cax=panels[-1].inset_axes((1.04, 0, 0.05, 1)), label=seed.label(quantity))
    reach = f"{seed.reach:g}{' km' if seed['lonlat'] else ''}"
    figure.supxlabel(f"{note}\nGrey: more than {reach} from every station.", size=8)
    return figure


def _from_records(
    draw: Callable[[HeldOut], Figure | None],
) -> Callable[[Sequence[Record]], Figure | None]:
    """Draw the first study that kept its maps."""

    def build(records: Sequence[Record]) -> Figure | None:
        for study in papers_first(records, "weather2k_holdout"):
            first = study.first
            seed = first.config["protocol"]["figure_seed"]
            arrays = {
                name: r.arrays() for name, run in study.rows.items() for r in run if r.seed == seed
            }
            if "correction" in arrays.get("reg", {}):
                title = f"{study.title('reg', {'reg': study.source()})}, seed {seed}"
                backbone = backbone_title(first.backbone)
                return draw(HeldOut(arrays, title, backbone, first.data["units"]))
        return None

    return build


FIGURES = {
    "weather2k_holdout_main": _from_records(surface_maps),
    "weather2k_rmse": _from_records(station_errors),
    "weather2k_map": _from_records(station_map),
    "weather2k_correction": _from_records(correction_maps),
}
