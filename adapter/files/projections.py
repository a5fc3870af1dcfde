"""Between a file's coordinate system and degrees of longitude and latitude."""

from typing import Any

import numpy as np

from spadapt.files.extras import optional

DEGREES = "EPSG:4326"


def reprojected(points: np.ndarray, source: Any, target: Any) -> np.ndarray:
    """(n, 2) points, east first. A system is anything that pyproj reads, or a CF grid mapping."""
    pyproj = optional("pyproj", "a coordinate system")
    try:
        systems = [
            pyproj.CRS.from_cf(system) if isinstance(system, dict) else pyproj.CRS(system)
            for system in (source, target)
        ]
        transformer = pyproj.Transformer.from_crs(*systems, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise ValueError(
            f"the coordinate system cannot be converted to degrees ({str(error)[:80]}); "
            "set the `planar` option"
        ) from error
    moved = np.column_stack(transformer.transform(*points.T.tolist()))
    return np.where(np.isfinite(moved), moved, np.nan)  # off the globe, as in a satellite's corners
