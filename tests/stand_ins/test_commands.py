"""The commands work on a script that was not written for verifad."""

import json
from pathlib import Path

import pytest
from helpers import mp

pytest.importorskip("scipy")

SCRIPT = """
import math
import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

def density(mu, T):
    return quad(lambda e: 1 / (math.exp(min((e - mu) / T, 700)) + 1), 0, np.inf)[0]

def mu(T):
    return float(brentq(lambda m: density(m, T) - 1, -20, 20, xtol=1e-4))
"""
MODEL = "--model gas.py:mu"


def slope(T):
    return mp.diff(lambda t: t * mp.log(mp.expm1(1 / t)), mp.mpf(T))


@pytest.fixture(autouse=True)
def _script(cli):
    Path("gas.py").write_text(SCRIPT)


def test_thirty_digits(cli):
    status, out, _ = cli(f"expand {MODEL} --at T=0.5 --order 1 --digits 30")
    assert status == 0
    assert mp.nstr(-10 * slope("0.5"), 35)[:29] in out


def test_check(cli):
    Path("t.csv").write_text(f"T,order,derivative\n0.5,1,{float(slope(0.5)):.6f}\n1,1,-1.5\n")
    status, out, _ = cli(f"check t.csv {MODEL}")
    assert (status, "1 of 2 values are wrong" in out) == (1, True)


@pytest.mark.slow
def test_scan(cli):
    command = f"scan {MODEL} --at T=0.5:2:40 --order 1 --workers 2 --chunk 10 --out s.csv"
    assert cli(command)[0] == 0
    whole = Path("s.csv").read_text()
    Path("s.csv").write_text("".join(whole.splitlines(keepends=True)[:-15]))
    assert cli(f"{command} --resume")[0] == 0
    assert Path("s.csv").read_text() == whole
    assert f"{float(10 * slope(0.5)):.10f}"[:10] in whole


@pytest.mark.slow
def test_report(cli):
    status, out, _ = cli(f"report {MODEL} --at T=0.5 --order 4 --out r")
    assert (status, "the function's own value has" in out) == (0, True)
    [own] = json.loads(Path("r/report.json").read_text())["own_values"]
    assert 3 < own["digits"] < 12
