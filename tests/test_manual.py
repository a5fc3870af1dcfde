"""The README and the docs: their code runs and does what they say, and their links hold."""

import os
import re
import runpy
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

from spadapt.scripts.cli.main import main

ROOT = Path(__file__).parent.parent
PICTURES = os.environ.get("SPADAPT_PICTURES") and Path(os.environ["SPADAPT_PICTURES"]).absolute()


def blocks(page, languages="python"):
    return re.findall(rf"```({languages})\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S)


def run_python(page):
    names = {}
    exec("\n".join(code for _, code in blocks(page)), names)
    return names


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Run a how-to's commands and then its Python, and return the names that it leaves."""
    monkeypatch.chdir(tmp_path)

    def run(name):
        page = f"docs/how-to/{name}.md"
        for line in "".join(code for _, code in blocks(page, "sh")).splitlines():
            line, _, status = line.partition("# ends with")
            program, *arguments = shlex.split(line)
            if program == "python":
                runpy.run_path(ROOT / arguments[0])
            else:
                result = CliRunner().invoke(main, arguments, catch_exceptions=False)
                assert (program, result.exit_code) == ("spadapt", int(status or 0)), result.output
        names = run_python(page)
        plt.close("all")
        for picture in re.findall(r"images/(.*\.png)", (ROOT / page).read_text("utf-8")):
            shutil.copy(picture, PICTURES or "copy.png")
        return names

    return run


def test_how_to_fill_gaps(follow):
    days = follow("fill-gaps")["days"]
    assert days.observed.isna().sum() >= 15
    assert days.tmax.between(10, 35).all()
    assert (days.upper - days.lower).between(0.3, 4).all()


def test_how_to_correct_a_forecast(follow):
    names = follow("correct-a-forecast")
    panel, days = names["panel"], names["days"]
    raw = np.nanmean((panel.values - panel.baseline)[days] ** 2)
    assert np.nanmean(names["errors"] ** 2) < raw / 2
    assert pd.read_csv("tomorrow.csv").time.nunique() == 2


def test_how_to_map_a_field(follow):
    valley, hill = follow("map-a-field")["there"].mean.mean(0)
    assert valley - hill == pytest.approx(0.0065 * 600, abs=0.5)
    truth = runpy.run_path(ROOT / "examples/simulate_grid.py")["truth"].sel(time="2024-07-30")
    corrected, raw = xr.load_dataset("corrected.nc")["mean"], xr.load_dataset("model.nc").t2m
    errors, before = corrected - truth, (raw - 273.15 - truth).where(corrected.notnull())
    assert 0.4 < corrected.notnull().mean() < 0.9
    assert (errors**2).mean() ** 0.5 < (before**2).mean() ** 0.5 / 4


def test_how_to_check_readings(follow):
    suspects = follow("check-readings")["suspects"]
    assert set(zip(suspects.site, suspects.kind, strict=True)) == {
        ("s03", "spike"),
        ("s12", "stuck"),
    }


@pytest.mark.slow
def test_the_tutorial_gives_what_it_says(real_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").symlink_to(real_data)
    names = run_python("docs/tutorial.md")
    shutil.copy("tutorial.png", PICTURES or "copy.png")
    assert names["filled"].shape == (1461, 137)
    assert np.isfinite(names["filled"]).all()
    scores = names["adapter"].summary().scores
    gaps, new, blackouts = scores.iloc[0], scores.loc["new sites"], scores.loc["blackouts"]
    assert (gaps.rmse, new.rmse) == pytest.approx((1.1, 1.5), abs=0.15)
    assert gaps.rmse < gaps.rival_rmse
    assert new.rmse < new.rival_rmse
    assert blackouts.rmse > 2.5 * gaps.rmse


def test_how_to_fill_several_variables(follow):
    names, outage = follow("fill-several-variables"), (slice(300, 348), 3)
    assert names["together"].std[outage].mean() < 0.6 * names["alone"].std[outage].mean()
    filled = pd.read_csv("filled.csv").query("station == 's03'")[300:348]
    np.testing.assert_allclose(filled.pm25, names["together"].mean[outage], atol=0.01)


@pytest.mark.filterwarnings("ignore:.*(skipped 1 cell|set aside)")
def test_how_to_run_every_hour(follow):
    now = follow("run-every-hour")["now"]
    written = pd.read_csv("now.csv").query("variable == 'pm25'")
    np.testing.assert_allclose(written["mean"], now, atol=0.01)
    assert {"s01", "s05"} <= set(written.site[written.observed.isna()])
    assert pd.read_csv("suspects.csv").value.tolist() == [900]
    assert pd.read_csv("ahead.csv").time.nunique() == 6


def test_the_readme_example_fills_the_gaps():
    names = run_python("README.md")
    widths = (names["upper"] - names["lower"])[np.isnan(names["readings"])]
    assert 0.35 < np.median(widths) < 0.5  # the noise alone needs 0.39
    assert names["mapped"].mean.shape == (200, 1)


def test_the_api_examples_do_what_they_say():
    names = run_python("docs/api.md")
    assert names["week"].mean.shape == (7, 30)
    assert names["fields"].shape == (500, 1, 64)
    assert names["region"].mean.shape == (1, 1)
    np.testing.assert_allclose(names["tuned"].weight.detach(), 1, atol=0.1)


def test_the_manual_stays_short_enough_to_read():
    """Words as `wc -w` counts them, less the tables that `make accuracy` writes."""
    generated = {
        "README.md": r"(?s)<!-- make tables -->.*<!-- end -->",
        "accuracy.md": r"(?m)^\|.*",
    }
    words = {
        page.name: len(re.sub(generated.get(page.name, ""), "", page.read_text("utf-8")).split())
        for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]
    }
    assert sum(words.values()) <= 21_000, words


def test_links_between_pages_lead_somewhere():
    for page in [*ROOT.glob("*.md"), ROOT / "results/README.md", *ROOT.glob("docs/**/*.md")]:
        links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8"))
        for file, section in links:
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name} links to {file}"
            if section:
                titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
                anchors = [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
                assert section in anchors, f"{page.name} links to {file}#{section}"
