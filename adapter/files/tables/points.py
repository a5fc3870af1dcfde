"""Points in GeoJSON, GeoPackage and shapefiles, as tables."""

import io
import json
import struct
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spadapt.files.columns import Columns, plain_name
from spadapt.files.extras import optional
from spadapt.files.formats import is_json
from spadapt.files.messages import listing, note
from spadapt.files.projections import DEGREES, reprojected
from spadapt.files.tables.parsing import Table
from spadapt.files.tables.text import text_bytes

_PURPOSE = "a GeoPackage or a shapefile"
_WKB_POINT = 1


def read_points(path: Path, given: Columns, encoding: str | None) -> tuple[Table, Columns]:
    """Attributes and places: in degrees, unless they are wanted planar or have no system."""
    with path.open("rb") as file:
        start = file.read(256)
    frame, points, system = (
        _geojson(text_bytes(path.read_bytes(), encoding)) if is_json(start) else _layer(path)
    )
    if frame.shape[0] == 0:
        raise ValueError("the file holds no point")
    frame.index = pd.RangeIndex(1, len(frame) + 1, name="feature")
    if given.coords:
        return Table(frame, "."), given
    lonlat = system is not None if given.lonlat is None else given.lonlat
    if lonlat and system not in (None, DEGREES):
        points = reprojected(points, system, DEGREES)
    names = ("lon", "lat") if lonlat else ("x", "y")
    frame = frame.drop(columns=[name for name in frame if plain_name(name) in names])
    frame = frame.assign(**dict(zip(names, points.T, strict=True)))
    return Table(frame, ".", system), replace(given, coords=names, lonlat=lonlat)


def write_points(
    table: pd.DataFrame, points: np.ndarray, lonlat: bool, system: Any, path: Path
) -> None:
    """Write GeoJSON, or a GeoPackage in the `system` of the file that was read, if it had one."""
    dated = [name for name in table if table[name].dtype.kind == "M"]
    table = table.astype(dict.fromkeys(dated, str))
    if path.suffix.lower() == ".geojson":
        rows = table.astype(object).where(table.notna(), None).to_dict("records")
        features = [
            {"type": "Feature", "properties": row, "geometry": {"type": "Point", "coordinates": at}}
            for row, at in zip(rows, points.tolist(), strict=True)
        ]
        content = {"type": "FeatureCollection", "features": features}
        path.write_text(json.dumps(content, ensure_ascii=False, default=str), encoding="utf-8")
        return
    if lonlat and system not in (None, DEGREES):
        points = reprojected(points, DEGREES, system)
    shapes = np.array([struct.pack("<BIdd", 1, _WKB_POINT, *at) for at in points], dtype=object)
    fields = [
        column.to_numpy()
        if column.dtype.kind in "bif"
        else column.astype(str).to_numpy(object, na_value=None)
        for _, column in table.items()
    ]
    # SQLite ignores the case of names, and the layer needs two columns of its own.
    names: list[str] = []
    for name in (*table.columns, "fid", "geom"):
        while name.lower() in map(str.lower, names):
            name += "_"
        names.append(name)
    memory = io.BytesIO()  # GDAL may only log a failure of the disk
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        optional("pyogrio.raw", "a GeoPackage").write(
            memory,
            shapes,
            fields,
            names[:-2],
            layer="points",
            driver="GPKG",
            geometry_type="Point",
            crs=system or (DEGREES if lonlat else None),
            layer_options={"FID": names[-2], "GEOMETRY_NAME": names[-1]},
        )
    path.write_bytes(memory.getbuffer())


def _geojson(text: bytes) -> tuple[pd.DataFrame, np.ndarray, Any]:
    """GeoJSON is plain enough to need no extra, and GDAL would turn its labels into dates."""
    try:
        content = json.loads(text)
        features = [content] if content["type"] == "Feature" else content["features"]
        shapes = [feature["geometry"] or {"type": "empty"} for feature in features]
        rows = [feature.get("properties") or {} for feature in features]
        system = (content.get("crs") or {}).get("properties", {}).get("name", DEGREES)
        points = [_place(shape, number) for number, shape in enumerate(shapes, 1)]
    except (json.JSONDecodeError, KeyError, TypeError, AttributeError) as error:
        raise ValueError(
            f"this is damaged, or JSON but not GeoJSON ({error}); export it as CSV"
        ) from error
    flat = [{k: str(v) if isinstance(v, list | dict) else v for k, v in r.items()} for r in rows]
    in_degrees = system.endswith(("CRS84", ":4326"))
    return pd.DataFrame(flat), np.array(points, float), DEGREES if in_degrees else system


def _place(shape: dict[str, Any], number: int) -> list[float]:
    if shape["type"] == "Point":
        return shape["coordinates"][:2]
    if shape["type"] == "MultiPoint" and len(shape["coordinates"]) == 1:
        return shape["coordinates"][0][:2]
    raise ValueError(_no_point(number))


def _layer(path: Path) -> tuple[pd.DataFrame, np.ndarray, Any]:
    raw = optional("pyogrio.raw", _PURPOSE)
    import pyogrio

    try:
        layers = [name for name, kind in pyogrio.list_layers(path) if "Point" in (kind or "")]
        if len(layers) > 1:
            note(f"of the layers {listing(layers)}, only the first is read")
        about, _, shapes, fields = raw.read(
            path, layer=layers[0] if layers else 0, force_2d=True, datetime_as_string=True
        )
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise ValueError(f"the file is damaged or incomplete ({error}); export it again") from error
    if shapes is None:
        raise ValueError("the file has no layer of points; export it as CSV")
    points = np.empty((len(shapes), 2))
    for number, shape in enumerate(shapes):
        # A point takes 21 bytes, and a set of one point 9 more; both end in its coordinates.
        if shape is None or len(shape) not in (21, 30):
            raise ValueError(_no_point(number + 1))
        points[number] = struct.unpack("<dd" if shape[-21] else ">dd", shape[-16:])
    frame = pd.DataFrame(dict(zip(about["fields"], fields, strict=True)), range(len(points)))
    return frame, points, about["crs"]


def _no_point(number: int) -> str:
    return (
        f"feature {number} is not a point; replace shapes by their centroids, and drop empty ones"
    )
