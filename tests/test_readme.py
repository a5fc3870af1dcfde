import re
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent


def test_the_library_example_runs_and_fills_the_gaps():
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[1]
    names = {}
    exec(example, names)
    widths = (names["upper"] - names["lower"])[np.isnan(names["readings"])]
    assert 0.35 < np.median(widths) < 0.5  # the noise alone needs 0.39
    assert names["mapped"].mean.shape == (200, 1)


def test_links_between_pages_lead_somewhere():
    for page in [ROOT / "README.md", ROOT / "results/README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
