"""Quality flags, and readings below a detection limit."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from spadapt import read

pytestmark = pytest.mark.filterwarnings("error::spadapt.SpadaptWarning")
BAD = [9, 20, 21]


def gaps(panel):
    return np.flatnonzero(np.isnan(panel.values)).tolist()


@pytest.mark.parametrize(
    ("name", "good", "bad", "option"),
    [
        ("qc", 1, 4, {"qc": 1}),
        ("Validity", 1, -1, "validity=1,2,3"),
        ("QFLAG", None, "I", "QFLAG="),
        ("v_qual", None, 3, {"v_qual": None}),
        ("QN_9", "10", "1", "QN_9=,10"),
        ("V_ATTRIBUTES", ",,7", ",I,7", 'V_ATTRIBUTES=",,7",",,W"'),
        ("v_cd", "A", "P:e", "v_cd=A"),
        ("state", "good", "suspect", {"state": ["Good"]}),
    ],
)
def test_a_reading_with_another_flag_is_a_gap(
    network, write, predicted, tmp_path, name, good, bad, option
):
    network[name] = pd.Series([bad if k in BAD else good for k in range(96)], dtype=object)
    path = write(network.drop(30))
    with pytest.warns(UserWarning, match=f"'{bad}' on 3; .*`flag={name}="):
        assert gaps(read(path)) == [30]
    panel = read(path, flag=option)
    assert gaps(panel) == [*BAD, 30]
    predicted(panel).write(tmp_path / "out.csv")
    out, source = (pd.read_csv(each, dtype={name: str}) for each in (tmp_path / "out.csv", path))
    assert np.flatnonzero(out["v"] == -7).tolist() == [*BAD, 30]
    assert out["observed"].drop(30).tolist() == source["v"].tolist()
    assert out[name].fillna("").drop(30).tolist() == source[name].fillna("").tolist()
    assert pd.isna(out[name][30])


def test_an_added_row_inherits_no_flag(network, write, predicted, tmp_path):
    path = write(network.assign(status=np.where(network.index.isin(BAD), "X", "V"), owner="us"))
    with pytest.warns(UserWarning, match="drops the other rows.*`flag=status="):
        predicted(read(path, where="status=V")).write(tmp_path / "out.csv")
    out = pd.read_csv(tmp_path / "out.csv")
    assert (np.flatnonzero(out["status"].isna()).tolist(), set(out["owner"])) == (BAD, {"us"})


def test_flags_that_say_nothing_of_the_value_get_no_warning(network, write):
    table = network.assign(qc=1, wind=2, wind_flag=np.resize([0, 1], 96), air_quality=range(96))
    assert not gaps(read(write(table), value="v"))
    with pytest.raises(ValueError, match="no reading has a good 'qc'; its flags are '1' on 96"):
        read(write(table), value="v", flag="qc=0")


def test_a_rejected_reading_stays_out_of_a_mean(network, write, predicted, tmp_path):
    both = pd.concat([network.assign(v=500.0, qc=9), network.assign(qc=0).drop(BAD)])
    panel = read(write(both), flag="qc=0", repeats="mean")
    assert (gaps(panel), np.nanmax(panel.values)) == (BAD, 117)
    predicted(panel).write(tmp_path / "out.csv")
    out = pd.read_csv(tmp_path / "out.csv")
    assert ((out["qc"] == 9) == (out["observed"] == 500)).all()


@pytest.mark.parametrize("header", ["Status", "{}_Status"])
def test_each_station_of_a_wide_table_has_its_flags(network, write, predicted, tmp_path, header):
    sites = write(network[:8][["station", "lon", "lat"]], "sites.csv")
    network["flag"] = np.where(network.index.isin(BAD), 9, 0)
    wide = network.pivot(index="time", columns="station", values=["v", "flag"])
    wide = wide.sort_index(axis=1, level=1, sort_remaining=False)
    wide.columns = [s if kind == "v" else header.format(s) for kind, s in wide.columns]
    path = write(wide.to_csv())
    with pytest.warns(UserWarning, match="`flag=Status="):
        read(path, site_table=sites)
    panel = read(path, site_table=sites, flag="status=0")
    assert gaps(panel) == BAD
    predicted(panel).write(tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().split()[0] == path.read_text().split()[0]


@pytest.mark.parametrize(
    ("about", "option"),
    [
        ({"flag_values": [0, 2, 4], "flag_meanings": "fine fair poor"}, "level=0,2"),
        ({"flag_values": [0, 2, 4], "flag_meanings": "fine fair poor"}, "level=fine,fair"),
        ({"flag_masks": [2, 4], "flag_meanings": "coast cloud"}, "level=coast"),
    ],
)
@pytest.mark.parametrize("step", [None, "1h"])
def test_an_ancillary_variable(network, predicted, tmp_path, about, option, step):
    network["level"] = np.where(network.index.isin(BAD), 4, network.index % 2 * 2).astype("i1")
    data = network.set_index(["station", "time"]).to_xarray()
    data = data.assign(lon=data.lon.max("time"), lat=data.lat.max("time"))
    data["v"].attrs["ancillary_variables"], data["level"].attrs = "level", about
    data.to_netcdf(path := tmp_path / "in.nc", encoding={"level": {"_FillValue": -1}})
    with pytest.warns(UserWarning, match="'4'.* on 3; .*`flag=level="):
        read(path, step=step)
    panel = read(path, flag=option, step=step)
    assert gaps(panel) == BAD
    predicted(panel).write(tmp_path / "out.nc")
    out = xr.load_dataset(tmp_path / "out.nc", mask_and_scale=False)
    assert ((out["v"] == -7).sum(), out["observed"].sum()) == (3, network["v"].sum())
    if step is None:
        assert (out["level"].dtype, out["level"].variable.equals(data["level"].variable)) == (
            "i1",
            True,
        )
        assert "level" in out["v"].ancillary_variables


@pytest.mark.parametrize("layout", ["long", "wide"])
def test_censored_readings_keep_their_limits(network, write, predicted, tmp_path, layout):
    network["v"] = network["v"].astype(object)
    network.loc[[0, 1, 2, 3, 4], "v"] = ["<0.5", "< 2", "<LOD", "ND", "n.d."]
    sites = write(network[:8][["station", "lon", "lat"]], "sites.csv")
    wide = network.pivot(index="time", columns="station", values="v").to_csv()
    path = write(network if layout == "long" else wide)
    with pytest.raises(ValueError, match=r"'<LOD'.*`detection_limit` option$"):
        read(path, site_table=sites)
    panel = read(path, site_table=sites, detection_limit=0.1)
    assert gaps(panel) == np.flatnonzero(~np.isnan(panel.below)).tolist() == [0, 1, 2, 3, 4]
    assert panel.below[0, :5].tolist() == [0.5, 2, 0.1, 0.1, 0.1]
    assert np.isnan(read(path, site_table=sites, detection_limit=1, missing="ND").below[0, 3])
    predicted(panel).write(tmp_path / "out.nc")
    np.testing.assert_array_equal(xr.load_dataset(tmp_path / "out.nc").detection_limit, panel.below)


def test_censored_readings_with_decimal_commas_and_in_means(write):
    path = write("t;x;y;v\n1;0;0;<0,25\n1;0;0;<0,75\n2;0;0;<1\n2;0;0;2,5\n3;0;0;1,25\n")
    with pytest.warns(UserWarning, match="1 censored reading .* half the limit"):
        panel = read(path, repeats="mean")
    np.testing.assert_array_equal(panel.values[:, 0], [np.nan, 1.5, 1.25])
    np.testing.assert_array_equal(panel.below[:, 0], [0.5, np.nan, np.nan])
    with pytest.raises(ValueError, match=r"'>100', which is not a number; correct it$"):
        read(write("x,y,v\n0,0,1\n1,0,>100\n"))
