from pathlib import Path

import numpy as np
import pandas as pd

from spadapt.scripts.accuracy import headline

ROOT = Path(__file__).parents[3]
SCORES = ROOT / "results" / "accuracy.csv"


def test_the_readmes_table_is_that_of_the_results():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert headline.render(SCORES) in readme, "run `make tables`"
    assert headline.updated(readme.replace("| New sites |", "| Old |"), SCORES) == readme


def test_a_job_shows_its_median_and_its_worst_case_against_the_best_rival(tmp_path):
    for file in SCORES.parent.glob("accuracy*.csv"):
        (tmp_path / file.name).write_bytes(file.read_bytes())
    cases = pd.DataFrame(
        np.array([[9, 2, 4, 1, 0.9], [9, 5, 1, 3, 0.97], [5, 9, 9, 4, 0.95]]),
        columns=["raw forecast", "decaying average", "MOS", "spadapt", "coverage"],
    )
    cases.to_csv(tmp_path / "accuracy-forecasts.csv")
    assert "MOS | 3 | 0.80 | 3.00 | 90% to 97% |" in headline.render(tmp_path / "accuracy.csv")
