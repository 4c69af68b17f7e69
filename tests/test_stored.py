"""What the first release stored still opens."""

import csv
import pickle
from pathlib import Path

import pytest
from helpers import DATA, SATURATION_22

STORED = DATA / "format1"


@pytest.mark.parametrize(
    ("name", "options", "column", "last"),
    [
        ("scan", "--model polar --at z1=0:4:5 --order 1 --chunk 2", "z2_0", 3),
        ("scan_mp30", "--model polar --at z1=0:4:5 --order 1 --precision mp30", "z2_0", 3),
        ("scan_default_chunk", "--model saturation --at T=480:507:4", "p_22", SATURATION_22),
    ],
)
@pytest.mark.parametrize("cut", [None, -9])
def test_a_scan_resumes(cli, name, options, column, last, cut):
    stored = (STORED / f"{name}.csv").read_text()
    Path("s.csv").write_text(stored[:cut])
    status, _, err = cli(f"scan {options} --out s.csv --resume")
    assert (status, "format 1" in err) == (0, True)
    text = Path("s.csv").read_text()
    assert text.startswith(stored[: stored.rindex("\n", 0, cut)])
    row = list(csv.DictReader(text.splitlines()))[-1]
    assert float(row[column]) == pytest.approx(last, rel=1e-8, abs=0)
    assert row["scan"] == stored.split(",")[-1].strip()


def test_pickled_results():
    """The series are of 1 / (2 - x) at 1, and the partials of exp(x y) at (0, 2)."""
    results = pickle.loads((STORED / "results.pickle").read_bytes())
    assert all(map(str, results.values()))
    for name in ("small", "mp30", "digits", "differences"):
        assert results[name].coefficients.astype(float) == pytest.approx(1)
        assert results[name].digits.min() > 8
    assert results["large"].radius() == pytest.approx(1)
    assert (results["large"].error, results["large"].digits) == (None, None)
    assert (results["partials"][2, 0], results["partials"].error) == (4, None)
    assert results["pade"](1) == pytest.approx(19 / 7)
    assert results["verification"].ok
