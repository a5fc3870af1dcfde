import re
from pathlib import Path

import numpy as np

PAGE = Path(__file__).parents[3] / "docs" / "extensions.md"


def test_the_examples_run_and_do_what_they_say():
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)), names)
    assert names["week"].mean.shape == (7, 40)
    assert names["fields"].shape == (500, 1, 64)
    assert names["region"].mean.shape == (1, 1)
    np.testing.assert_allclose(names["tuned"].weight.detach(), 1, atol=0.1)
