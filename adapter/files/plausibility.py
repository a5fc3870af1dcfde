"""Signs, in a finished panel, that its file was misread."""

import numpy as np

from spadapt.data.panel import Panel
from spadapt.files.assembly import site_names
from spadapt.files.messages import counted, note

_SPARSE = 0.1
_FEWEST_TO_JUDGE = 10
_SAMPLED_STEPS = 200
# Two groups of sites are in different units if this many times their spread lies between them.
_APART = 5


def check_shared_steps(panel: Panel) -> None:
    """Refuse a panel whose sites never report together, and warn of one that is mostly gaps."""
    seen = ~np.isnan(panel.values)
    count, steps, sites = int(seen.sum()), int(seen.any(axis=1).sum()), int(seen.any(axis=0).sum())
    if min(steps, sites) < _FEWEST_TO_JUDGE // 2 or count < _FEWEST_TO_JUDGE:
        return
    remedy = (
        "round the times with the `step` option, such as `step=1h`, or ignore them with `time=none`"
    )
    if count < 1.5 * steps:
        raise ValueError(
            f"{counted(count, 'reading')} lie at {steps:,} different times, so the sites hardly "
            f"ever report together; {remedy}; `step=none` keeps them as they are"
        )
    if count < _SPARSE * steps * sites or count < 1.5 * sites:
        note(
            f"only {count / (steps * sites):.1%} of the cells of {counted(steps, 'step')} by "
            f"{counted(sites, 'site')} have a reading; if that is not so, check the `site` "
            f"option, {remedy}"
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
