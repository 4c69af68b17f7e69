"""Digits, integrals, solves and arrays that fool other tools: the right number, or a refusal."""

import json
import math

import numpy as np
import pytest
from helpers import DATA, mp, number

import verifad as vf

CASES = json.loads((DATA / "cases.json").read_text())
SLOW = {
    "njl-T5-mu450",
    "diffraction-sum-o22",
    "step-split-fixed-digits",
    "beta-0.1",
    "root-of-cosh-one-point",
    "dbl-gauss-offset",
    "sinh-ratio-overflows",
    "nth-root-underflows",
    "gauss-ft-order22",
    "bracket-jump",
    "penalty-60-1e10",
    "penalty-60-1e20",
    "eig-heavy-big-12",
}


@pytest.mark.parametrize(
    "case",
    [pytest.param(c, id=c["name"], marks=[pytest.mark.slow] * (c["name"] in SLOW)) for c in CASES],
)
def test_case(case):
    def run():
        scipy = pytest.importorskip("scipy") if "scipy" in case["f"] else None
        f = eval(case["f"], {"vf": vf, "np": np, "math": math, "scipy": scipy})
        at = eval(case["at"]) if str(case["at"]).startswith("np.") else case["at"]
        return vf.taylor(f, at, case["order"], **case["options"])

    if "cause" in case:
        with pytest.raises(vf.VerifadError, match=case["cause"]):
            run()
        return
    if "ball" in case["options"].get("precision", ""):
        pytest.importorskip("flint")
    series, point = run(), case.get("point", ...)
    truth = {int(k): mp.mpmathify(v) / mp.factorial(int(k)) for k, v in case["derivatives"].items()}
    for k, true in truth.items():
        miss = abs(number(series.coefficients[:, point][k]) - true)
        around = mp.sqrt(abs(truth.get(k - 1, 0) * truth.get(k + 1, 0)))
        scale = max(abs(true), around) or max(map(abs, truth.values()))
        assert miss <= scale * 10.0 ** -min(case["digits"], 17)
        assert miss <= abs(number(series.error[:, point][k])) + 1e-16 * abs(true)
