"""What earlier releases stored still opens."""

import csv
import math
import pickle
import re
import shutil
from dataclasses import replace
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


OLD = "scan --model saturation --at T=480:507:4 --out s.csv --resume"


@pytest.mark.parametrize("digits", [6, 10, 14])
def test_an_old_scan_with_cut_digits_is_refused(cli, digits):
    text = (STORED / "scan_default_chunk.csv").read_text()
    cut = re.sub(
        r"(?<=,)-?\d\d*\.[\de+-]+", lambda x: repr(float(f"{float(x[0]):.{digits}g}")), text
    )
    Path("s.csv").write_text(cut)
    status, _, err = cli(OLD)
    assert (status, "its digits" in err, Path("s.csv").read_text()) == (2, True, cut)


def test_an_old_scan_of_another_model_is_refused(cli, registry):
    entry = registry.models["polar"]
    edited = replace(entry.item, function=lambda z1=4, z3=5: {"z2": z3 - z1, "z4": z1})
    registry.models["polar"] = replace(entry, item=edited)
    shutil.copy(STORED / "scan.csv", "s.csv")
    status, _, err = cli(
        "scan --model polar --at z1=0:4:5 --order 1 --chunk 2 --out s.csv --resume"
    )
    assert (status, "another model" in err) == (2, True)


def test_old_files_are_checked_and_plotted(cli):
    for name in ("scan.csv", "scan_mp30.csv", "expand.csv", "expand.json", "expand.txt"):
        assert cli("check --model polar", STORED / name)[0] == 0
    assert cli("plot --columns z2_1 --out f.svg", STORED / "scan_mp30.csv")[0] == 0


@pytest.mark.parametrize("model", ["lsm", "saturation"])
def test_a_scan_of_format_2_resumes(cli, model):
    stored = (DATA / "format2" / f"{model}.csv").read_text()
    Path("s.csv").write_text(stored)
    assert cli(f"scan --model {model} --at T=300:310:3 --order 1 --out s.csv --resume")[0] == 0
    text = Path("s.csv").read_text()
    assert (text.startswith(stored), text.count(",ok,")) == (True, 3)


@pytest.mark.parametrize("is_edited", [False, True])
def test_a_scan_of_format_2_whose_model_is_now_traced_otherwise(cli, is_edited):
    stored = (DATA / "format2" / "levels.csv").read_text()
    code = (DATA / "format2" / "levels.py").read_text()
    Path("s.csv").write_text(stored)
    Path("m.py").write_text(code.replace("/ 100", "/ 100.0001") if is_edited else code)
    command = "scan --model m.py:partition --at T=1:2:5 --order 2 --out s.csv --resume"
    status, _, err = cli(command)
    text = Path("s.csv").read_text()
    if is_edited:
        assert (status, "another model" in err, text) == (2, True, stored)
        return
    assert (status, text.startswith(stored), cli(command)[0]) == (0, True, 0)
    last = list(csv.DictReader(text.splitlines()))[-1]
    assert float(list(last.values())[2]) == pytest.approx(math.expm1(-1.5) / math.expm1(-0.005))
