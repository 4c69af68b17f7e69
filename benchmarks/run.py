"""Measure verifad beside its peers on the linear sigma model at order 22, and check all digits."""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import json
import math
import subprocess
import sys
import tempfile
import time
from decimal import Decimal, localcontext
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import peers
from tabulate import tabulate

import verifad as vf

LSM = vf.model("lsm")
CASES = json.loads((Path(__file__).parents[1] / "tests/data/models.json").read_text())
TEMPERATURES = np.round(np.linspace(165, 202, 201), 6)


def ours(T, mu, order=22, precision="float64"):
    return vf.taylor(LSM, {"T": T, "mu": mu}, order, precision=precision)["omega"].coefficients


def known(T, mu):
    at = {"T": str(T), "mu": str(mu)}
    return next(c for c in CASES if (c["at"], c["wrt"]) == (at, "mu"))["coefficients"]["omega"]


def digits(values, reference):
    """The fewest right digits among the even orders."""
    with localcontext(prec=80):
        pairs = zip(np.ravel(values[::2]), np.ravel(reference[::2]), strict=True)
        worst = max(abs(Decimal(str(a)) / Decimal(str(b)) - 1) for a, b in pairs)
    return -math.log10(max(worst, 1e-60))


def clocked(function, *args):
    def run():
        start = time.perf_counter()
        result = function(*args)
        return time.perf_counter() - start, result

    return run


def race(*runs, rounds):
    """Each run's best time and its result. They take turns, so that all meet the same load."""
    laps = [[run() for run in runs] for _ in range(rounds)]
    return [min(column, key=lambda lap: lap[0]) for column in zip(*laps, strict=True)]


def line(case, peer, mine, theirs, reference, target, points=1):
    ratio = theirs[0] / mine[0]
    sides = [
        f"{duration(t / points)}, {digits(c, reference):.1f} digits" for t, c in (mine, theirs)
    ]
    return [
        case,
        sides[0],
        f"{peer}: {sides[1]}",
        f"{ratio:.3g}",
        verdict(f"≥ {target}", ratio >= target),
    ]


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def verdict(target, met):
    return f"{target}: {'met' if met else 'MISSED'}"


def skipped(case, why):
    return [case, "", f"skipped: {why}", "", ""]


def against_adolc(folder):
    case, program = "201 temperatures, float64, a point", peers.build_adolc(folder)
    if program is None:
        return [skipped(case, "no g++ with ADOL-C")]
    points = [(T, 0) for T in TEMPERATURES]
    mine, theirs = race(
        clocked(ours, TEMPERATURES, 0), lambda: peers.with_adolc(program, points), rounds=40
    )
    mine, theirs = (mine[0], mine[1][:, ::20]), (theirs[0], theirs[1].T[:, ::20])
    return [line(case, "ADOL-C", mine, theirs, ours(TEMPERATURES[::20], 0, 22, "mpfr30"), 1.5, 201)]


def against_algopy():
    if not (find_spec("algopy") and find_spec("scipy")):
        return [skipped("one point, float64", "no algopy with SciPy")]
    return [
        line(
            f"{at}, float64",
            "algopy",
            *race(clocked(ours, *at), clocked(peers.with_algopy, *at), rounds=60),
            known(*at),
            8,
        )
        for at in ((183, 0), (63, 327))
    ]


def against_mpmath():
    [theirs] = race(clocked(peers.with_mpmath, 183, 0), rounds=1)
    return [
        line(
            f"(183, 0), {name}",
            "mpmath.taylor",
            *race(clocked(ours, 183, 0, 22, name), rounds=3),
            theirs,
            known(183, 0),
            target,
        )
        for name, target in (("mpfr50", 150), ("mp50", 25))
    ]


def growth():
    rows = []
    for precision, rounds in (("float64", 20), ("mpfr50", 2)):
        (low, _), (high, _) = race(
            *(clocked(ours, 183, 0, d, precision) for d in (44, 88)), rounds=rounds
        )
        rows.append(
            [
                f"order 88 over 44, {precision}",
                duration(high),
                f"order 44: {duration(low)}",
                f"{high / low:.3g}",
                verdict("≤ 4.5", high / low <= 4.5),
            ]
        )
    return rows


def scan(folder, count, *options):
    """Seconds and peak megabytes of the whole command."""
    out = Path(folder, "scan.csv")
    command = [
        sys.executable,
        "-m",
        "verifad",
        "scan",
        "--model",
        "lsm",
        "--at",
        f"T=165:202:{count},mu=0",
        "--out",
        out,
        *options,
    ]
    start = time.perf_counter()
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    seconds = time.perf_counter() - start
    if status:
        raise SystemExit("the scan failed")
    out.unlink()
    return seconds, usage.ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10)


def scans(folder):
    (small, _), (large, memory) = scan(folder, 10_000), scan(folder, 100_000)
    one, two = (scan(folder, 120, "--precision", "mpfr50", "--workers", n)[0] for n in "12")
    return [
        [
            "scan of 100,000 over 10,000 points",
            f"{large:.0f} s, {memory:.0f} MB",
            f"10,000: {small:.1f} s",
            f"{large / small:.3g}",
            verdict("≤ 12, < 500 MB", large / small <= 12 and memory < 500),
        ],
        [
            "scan in mpfr50, two workers",
            f"{two:.1f} s",
            f"one worker: {one:.1f} s",
            f"{one / two:.3g}",
            verdict("≥ 1.6", one / two >= 1.6),
        ],
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="leave out mpmath.taylor and the scans"
    )
    quick = parser.parse_args().quick
    with tempfile.TemporaryDirectory() as folder:
        rows = [*against_adolc(folder), *against_algopy(), *growth()]
        rows += (
            [skipped("mpmath.taylor, scans", "--quick")]
            if quick
            else [*against_mpmath(), *scans(folder)]
        )
    print(f"Compiled kernel: {'yes' if find_spec('numba') else 'no; install the extra fast'}\n")
    print(
        tabulate(
            rows,
            ["case", "verifad", "compared with", "ratio", "target"],
            "pipe",
            disable_numparse=True,
        )
    )
    return any("MISSED" in row[-1] for row in rows)


if __name__ == "__main__":
    sys.exit(main())
