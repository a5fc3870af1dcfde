"""The rules that turn published files into tables for mapping. Planar places are in kilometres.

Each takes the folder of its source's files.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spadapt.datasets.tables.r_files import r_dates, read_r


def modis_temperature(folder: Path) -> pd.DataFrame:
    cells = read_r(folder / "AllSatelliteTemps.RData")["all.sat.temps"].dropna(subset="TrueTemp")
    return pd.DataFrame(
        {
            "lon": cells["Lon"].round(6),
            "lat": cells["Lat"].round(6),
            "held_out": cells["MaskTemp"].isna().astype(int),
            "temperature": cells["TrueTemp"].round(2),
        }
    )


def sst_pacific(folder: Path) -> pd.DataFrame:
    """A row for each month and cell of sea, to a thousandth of a degree."""
    values, land, places = (
        read_r(folder / f"{name}.rda")[name].to_numpy()
        for name in ("SSTdata", "SSTlandmask", "SSTlonlat")
    )
    sea = land[:, 0] == 0
    months = pd.date_range("1970", periods=values.shape[1], freq="MS")
    lon, lat = np.tile(places[sea], (len(months), 1)).T
    # Rounded in single precision, as when a grid is packed.
    thousandths = np.rint(values[sea].T.astype(np.float32) / np.float32(0.001)).astype(int)
    return pd.DataFrame(
        {
            "date": months.repeat(sea.sum()),
            "lon": lon,
            "lat": lat,
            "sst": thousandths.ravel() / 1000,
        }
    )


def meuse(folder: Path) -> pd.DataFrame:
    rows = read_r(folder / "meuse.rda")["meuse"]
    return pd.DataFrame(
        {
            "site": np.arange(len(rows)) + 1,
            "x": rows["x"] / 1000,
            "y": rows["y"] / 1000,
            "fold": _folds(len(rows)),
            "sqrt_dist": np.sqrt(rows["dist"]),
            "elev": rows["elev"],
            "flooding": "f" + rows["ffreq"].astype(str),
            "soil": "s" + rows["soil"].astype(str),
            "value": rows["zinc"],
        }
    )


def sic2004(folder: Path, day: str) -> pd.DataFrame:
    rows = _published_split(folder / "sic2004.rda", "sic.val", "sic.test")
    return pd.DataFrame(
        {
            "site": rows["record"],
            "x": rows["x"].astype(float) / 1000,
            "y": rows["y"].astype(float) / 1000,
            "held_out": rows["held_out"],
            "value": rows[day],
        }
    )


def jura_cu(folder: Path) -> pd.DataFrame:
    rows = _published_split(folder / "jura.rda", "jura.pred", "jura.val")
    names = {"Xloc": "x", "Yloc": "y", "Landuse": "landuse", "Rock": "rock", "Cu": "value"}
    rows = rows.rename(columns=names).assign(site=rows.index + 1)
    return rows[["site", "x", "y", "held_out", "landuse", "rock", "Pb", "Ni", "Zn", "value"]]


def carson_clay(folder: Path) -> pd.DataFrame:
    clay = pd.read_csv(folder / "carson_CLYPPT.csv").groupby(["X", "Y"])["CLYPPT"].mean()
    places = clay.index.to_frame().to_numpy()
    grid = read_r(folder / "carson_covs1km.rds")
    inputs = grid.data.iloc[KDTree(grid.coords).query(places)[1]].reset_index(drop=True)
    inputs = inputs.loc[:, inputs.nunique() > 1].rename(columns=lambda n: n.replace("_1km", ""))
    sites = {
        "site": np.arange(len(clay)) + 1,
        "x": places[:, 0] / 1000,
        "y": places[:, 1] / 1000,
        "held_out": (_shuffled(len(clay)) >= 400).astype(int),
    }
    return pd.DataFrame(sites).join(inputs).assign(value=clay.to_numpy())


def cmaq_pm25(folder: Path) -> pd.DataFrame:
    rows = read_r(folder / "cmaq_aqs_matched.rda")["cmaq_aqs_matched"]
    sites = rows["space_id"].astype(int)
    keys = {
        "site": sites,
        "date": r_dates(rows["date"]),
        "x": rows["x"],
        "y": rows["y"],
        "fold": _folds(sites.max())[sites - 1],
        "forecast": rows["ctm"],
    }
    return pd.DataFrame(keys).join(rows.loc[:, "elevation":"wind"]).assign(value=rows["pm25"])


def croatia_temp(folder: Path) -> pd.DataFrame:
    folds = read_r(folder / "folds.rda")["strat"]["obs.fold.list"]
    cube = read_r(folder / "stfdf.rda")["stfdf"]
    places, terrain = np.asarray(cube.sp.coords) / 1000, cube.sp.data
    fold_of = {int(site): int(name.removeprefix("fold")) for name in folds for site in folds[name]}
    day, site = np.divmod(np.arange(len(cube.data)), len(places))
    columns = {
        "site": site + 1,
        "date": np.datetime64("2008-01-01") + day,
        "x": places[site, 0],
        "y": places[site, 1],
        "fold": [fold_of.get(each + 1) for each in site],
        **{name: terrain[f"HR{name}"].to_numpy(float)[site] for name in ("dem", "dsea", "twi")},
        "insolation": cube.data["INSOL"].to_numpy(),
        "lst": cube.data["MODIS.LST"].to_numpy(),
        "value": cube.data["TEMP"].to_numpy(),
    }
    return pd.DataFrame(columns).dropna()


def _published_split(file: Path, fitted: str, held_out: str) -> pd.DataFrame:
    objects = read_r(file)
    parts = [objects[fitted].assign(held_out=0), objects[held_out].assign(held_out=1)]
    return pd.concat(parts, ignore_index=True)


def _shuffled(n_sites: int) -> np.ndarray:
    return np.random.default_rng(0).permutation(n_sites)


def _folds(n_sites: int) -> np.ndarray:
    return _shuffled(n_sites) % 5 + 1
