import csv
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

from spadapt.scripts.report.formats import to_csv, to_markdown, to_text
from spadapt.scripts.report.latex import to_latex
from spadapt.scripts.report.table import Column, Estimate, Row, Table

TABLE = Table(
    "λ₁ at 10⁻², in °C",
    [Column("error", "‖ZP⊥‖ (%)", digits=1, scale=100, best="min"), Column("count", "R²")],
    [
        Row("a", "50%_a & <b>|{x}", {"error": Estimate(0.123, 0.004), "count": 1200}, "Zürich"),
        Row("b", "[b]", {"error": Estimate(0.2)}, "Zürich"),
        Row("c", "=1+1", {"error": 0.01, "count": "$#~^\\"}, "北京"),
    ],
    ["A note."],
)


def test_markdown_escapes_names_and_marks_the_best_of_each_group():
    lines = to_markdown(TABLE).splitlines()
    assert r"| 50%\_a & \<b\>\|{x} | **12.3 (0.4)** | 1,200 |" in lines
    assert r"| \[b\] | 20.0 | — |" in lines
    assert any(line.startswith("| =1+1 | 1.0 |") for line in lines)


def test_csv_keeps_numbers_and_defuses_formulas():
    rows = list(csv.DictReader(to_csv(TABLE).splitlines()))
    assert (float(rows[0]["value"]), float(rows[0]["spread"])) == (12.3, 0.4)
    assert rows[-1]["row"] == "'=1+1"


def test_text_columns_line_up():
    lines = [line for line in to_text(TABLE).splitlines() if line.startswith(("Model", "50%", "["))]
    assert len(lines) == 4
    assert len(set(map(len, lines))) == 1


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="LaTeX is not installed")
def test_latex_compiles_for_awkward_names_and_the_published_tables_fit_the_page(tmp_path):
    published = sorted((Path(__file__).parents[3] / "results" / "tables").glob("*.tex"))
    tables = [to_latex(TABLE, "a_b"), *(path.read_text(encoding="utf-8") for path in published)]
    preamble = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    preamble += r"\renewcommand\resizebox[3]{\sbox0{#3}\typeout{natural \the\wd0}}"
    document = "\n".join([preamble, "\\clearpage\n".join(tables), r"\end{document}"])
    (tmp_path / "tables.tex").write_text(document, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "tables.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1500:]
    inches = [float(points) / 72.27 for points in re.findall(r"natural ([\d.]+)pt", done.stdout)]
    assert len(inches) == len(tables)
    assert max(inches) < 5.5 / 0.9
    assert r"50\%\_a \&" in tables[0]


def test_the_papers_columns_and_ours_make_two_tables():
    error, count = TABLE.columns
    table = replace(TABLE, columns=[error, replace(count, added=True)], added_caption="Ours.")
    papers, ours = (to_latex(part, suffix) for suffix, part in table.parts().items())
    assert ("12.3" in papers, "1,200" in papers) == (True, False)
    assert ("12.3" in ours, "1,200" in ours, "Ours." in ours) == (False, True, True)
