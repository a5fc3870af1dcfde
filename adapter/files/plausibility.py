"""Signs, in a finished panel, that its file was misread."""

import numpy as np
import pandas as pd

from spadapt.data.calendar import Instants
from spadapt.data.geometry import on_sphere
from spadapt.data.panel import Panel
from spadapt.files.assembly import site_names
from spadapt.files.messages import counted, note, row_name, time_label
from spadapt.files.pivot import Cells

_SPARSE = 0.1
_FEWEST_TO_JUDGE = 10
_SAMPLED_STEPS = 200
# Two groups of sites are in different units if this many times their spread lies between them.
_APART = 5
_STEPS = {"1w": 604_800, "1d": 86_400, "1h": 3600, "10min": 600, "1min": 60}
# So few rows, so many steps and at least four weeks from the rest, are taken for slips.
_STRAY_ROWS, _STRAY_STEPS, _STRAY_SECONDS = 50, 20, 27 * 86_400
# A site is astray if it is this many times as far from the middle as the next.
_STRAY_PLACES = 6


def check_shared_steps(panel: Panel, is_rounded: bool) -> None:
    """Refuse a panel whose sites never report together, and warn of one that is mostly gaps.

    If the times were rounded, the user has chosen the steps, and is only told how empty they are.
    """
    seen = ~np.isnan(panel.values if panel.below is None else np.fmax(panel.values, panel.below))
    count, steps, sites = int(seen.sum()), int(seen.any(axis=1).sum()), int(seen.any(axis=0).sum())
    if min(steps, sites) < _FEWEST_TO_JUDGE // 2 or count < _FEWEST_TO_JUDGE:
        return
    is_apart, is_survey = count < 1.5 * steps, count < 1.5 * sites
    if not (is_apart or is_survey or count < _SPARSE * steps * sites):
        return
    share = (
        f"only {count / (panel.n_steps * sites):.1%} of the cells of "
        f"{counted(panel.n_steps, 'step')} by {counted(sites, 'site')} have a reading"
    )
    if is_rounded:
        return note(share)
    remedy = "ignore the times with `time=none`"
    if not is_survey:
        remedy = f"round the times with the `step` option, such as `step={_step_for(panel, seen)}`"
    if is_apart:
        raise ValueError(
            f"{counted(count, 'reading')} lie at {steps:,} different times, so the sites hardly "
            f"ever report together; {remedy}"
        )
    note(f"{share}; if that is not so, check the `site` option, or {remedy}")


def _step_for(panel: Panel, seen: np.ndarray) -> str:
    """The longest usual step that is shorter than the time between a site's readings."""
    clock = Instants.of(panel.times).values
    site, step = np.nonzero(seen.T)
    least = np.quantile(np.diff(clock[step])[np.diff(site) == 0], 0.1)
    if panel.times.dtype.kind != "M":
        return f"{least:.1g}"
    return next((name for name, size in _STEPS.items() if size <= least), "1s")


def check_one_period(cells: Cells, index: pd.Index) -> None:
    """Warn of a few rows whose times lie far from all the others, as a mistyped year does."""
    if cells.times is None or cells.times.dtype.kind != "M" or len(cells.times) < 6:
        return
    gaps = np.diff(cells.clock)
    before = np.bincount(cells.step, minlength=len(gaps) + 1).cumsum()[:-1]
    few = max(1, min(_STRAY_ROWS, len(cells.step) // 20))
    usual = np.quantile(gaps, 0.9, method="lower")
    far = gaps > max(_STRAY_STEPS * usual, _STRAY_SECONDS)
    early, late = (np.flatnonzero(far & (rows <= few)) for rows in (before, len(index) - before))
    stray = (cells.step <= early.max(initial=-1)) | (cells.step > late.min(initial=len(gaps)))
    if stray.any():
        rows, kept = np.flatnonzero(stray), cells.times[np.unique(cells.step[~stray])]
        named = [
            f"{row_name(index, k)} is dated {time_label(cells.times[cells.step[k]])}" for k in rows
        ]
        note(
            f"{'; '.join(list(dict.fromkeys(named))[:3])}, far from all other rows "
            f"({time_label(kept[0])} to {time_label(kept[-1])}); if that is a slip, correct it"
        )


def check_one_region(panel: Panel) -> None:
    """Warn of sites far from all the others, as at 0, 0 or with a sign lost."""
    if panel.n_sites < 4:
        return
    points = on_sphere(panel.coords) if panel.lonlat else panel.coords
    distance = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    ordered = np.sort(distance)[-1 - max(1, panel.n_sites // 4) :]
    jumps = np.flatnonzero((ordered[1:] > _STRAY_PLACES * ordered[:-1]) & (ordered[:-1] > 0))
    odd = distance > (ordered[jumps[0]] if len(jumps) else np.inf)
    at_zero = panel.coords == 0
    if panel.lonlat and (at_zero.any(axis=1) == at_zero.all(axis=1)).all():  # else it is a grid
        odd |= at_zero.all(axis=1)
    if odd.any():
        place = ", ".join(f"{x:g}" for x in panel.coords[odd][0])
        note(
            f"{counted(odd.sum(), 'site')} may be misplaced: {site_names(panel, odd)}, the first "
            f"at {place}, away from the others; if so, correct the place or remove the site"
        )


def check_one_scale(panel: Panel) -> None:
    """Warn if the sites' levels fall in two far groups, as with kelvins among °C."""
    sample = panel.values[:: max(1, panel.n_steps // _SAMPLED_STEPS)]
    reporting = np.flatnonzero(~np.isnan(sample).all(axis=0))
    if len(reporting) < _FEWEST_TO_JUDGE // 2 or len(sample) < 2:
        return
    # The lower median, so that a few wild readings move no site.
    ordered = np.sort(sample[:, reporting], axis=0)
    counts, each = (~np.isnan(ordered)).sum(axis=0) - 1, np.arange(len(reporting))
    low, level, high = (ordered[(counts * share).astype(int), each] for share in (0.1, 0.5, 0.9))
    levels = np.sort(level)
    cut = int(np.diff(levels).argmax())
    gap = levels[cut + 1] - levels[cut]
    spread = max(levels[cut] - levels[0], levels[-1] - levels[cut + 1], np.median(high - low))
    if spread > 0 and gap > _APART * spread:
        odd = level > levels[cut] if 2 * cut >= len(levels) - 2 else level <= levels[cut]
        note(
            f"the readings are near {np.median(level[odd]):.4g} at {counted(odd.sum(), 'site')} "
            f"({site_names(panel, reporting[odd])}) and near {np.median(level[~odd]):.4g} at the "
            "others; if their units differ, convert them or choose with the `where` option"
        )
