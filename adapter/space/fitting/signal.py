"""A quick test of whether residuals have any spatial structure to learn."""

import math
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree
from torch import Tensor

from spadapt.basis.rank import explained_variance
from spadapt.data.sites import Sites
from spadapt.warning import warn

MOST_SITES = 5000
NEIGHBOURS = (2, 8, 32)
Z_SCORE = 3.0
SPECTRAL_MARGIN = 1.3


def has_spatial_signal(sites: Sites, residuals: Tensor) -> bool:
    """Whether neighbours agree, or one pattern stands out, more than white noise would allow."""
    if len(sites) <= NEIGHBOURS[0] + 1:  # too few to tell, so the signal is not denied
        return True
    # The corner nearest to the first site: thinning would hide correlation at short range.
    distance = (sites.points - sites.points[0]).square().sum(1)
    kept = distance.argsort()[:MOST_SITES]
    near = residuals.index_select(1, kept)
    centred = near.sub_(near.nanmean()).nan_to_num_(0.0)
    if centred.abs().max() < 1e-9:
        return False
    return _neighbours_agree(sites.points[kept], centred) or _one_pattern_stands_out(centred)


def warn_unless(has_signal: bool) -> None:
    if not has_signal:
        warn(
            "no spatial signal was found in the residuals, so predictions will stay close to the "
            "baseline"
        )


def _neighbours_agree(points: Tensor, centred: Tensor) -> bool:
    """Moran's statistic, pooled over steps, against its spread under random signs."""
    places = points.cpu().numpy()
    _, nearest = KDTree(places).query(places, min(NEIGHBOURS[-1] + 1, len(places)))
    agreement = spread = 0.0
    series = centred.T.contiguous().cpu().numpy()
    squares = np.square(series)
    for inner, outer in pairwise((0, *NEIGHBOURS)):
        ring = nearest[:, 1 + inner : 1 + outer]
        if ring.shape[1] < outer - inner:
            break
        starts = np.arange(0, ring.size + 1, outer - inner)
        links = csr_array((np.ones(ring.size), ring.ravel(), starts), (len(ring), len(ring)))
        agreement += np.vdot(series, links @ series)
        spread += np.vdot(squares, links @ squares)
        # A pair of mutual neighbours is counted twice.
        if agreement > Z_SCORE * math.sqrt(2 * spread):
            return True
    return False


def _one_pattern_stands_out(centred: Tensor) -> bool:
    """The top eigenvalue's share, against the edge of the Marchenko-Pastur law."""
    n_steps, n_sites = centred.shape
    edge = (n_steps**-0.5 + n_sites**-0.5) ** 2
    return float(explained_variance(centred)[0]) > SPECTRAL_MARGIN * edge
