"""Measure verifad beside its peers at order 22, and check all digits."""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["VERIFAD_THREADS"] = "1"

import argparse
import json
import math
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from decimal import Decimal, localcontext
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from unittest.mock import patch

import numpy as np
import peers
from tabulate import tabulate

import verifad as vf
from verifad.engine import execution

LSM = vf.model("lsm")
CASES = json.loads((Path(__file__).parents[1] / "tests/data/models.json").read_text())
_REPEATS = 5  # of one point in a row, so that both sides run warm
TEMPERATURES = np.round(np.linspace(165, 202, 201), 6)


def ours(T, mu, order=22, precision="float64", digits=None):
    series = vf.taylor(LSM, {"T": T, "mu": mu}, order, precision=precision, digits=digits)
    return series["omega"].coefficients


def known(T, mu):
    at = {"T": str(T), "mu": str(mu)}
    return next(c for c in CASES if (c["at"], c["wrt"]) == (at, "mu"))["coefficients"]["omega"]


def digits(values, reference):
    """The fewest right digits among the even orders from 2."""
    with localcontext(prec=80):
        pairs = zip(np.ravel(values[2::2]), np.ravel(reference[2::2]), strict=True)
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
        verdict(f"≥ {target:.2g}", ratio >= target),
    ]


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def verdict(target, met):
    return f"{target}: {'met' if met else 'MISSED'}"


def skipped(case, why):
    return [case, "", f"skipped: {why}", "", ""]


def against_heyoka():
    if not find_spec("heyoka"):
        return [skipped("201 temperatures; 45 digits", "no heyoka")]
    import heyoka_lsm

    batch, rows = heyoka_lsm.for_batches(), []
    for mu in (0, 100):
        mine, theirs = race(
            clocked(ours, TEMPERATURES, mu), clocked(batch, TEMPERATURES, mu), rounds=30
        )
        sides = [(seconds, values[:, ::20]) for seconds, values in (mine, theirs)]
        reference = ours(TEMPERATURES[::20], mu, precision="mpfr30")
        rows.append(
            line(f"201 temperatures at mu = {mu}, a point", "heyoka", *sides, reference, 1, 201)
        )
    sides = race(
        clocked(lambda: ours(183, 0, digits=45)), clocked(heyoka_lsm.for_170_bits()), rounds=10
    )
    return [*rows, line("(183, 0), digits=45", "heyoka, 170 bits", *sides, known(183, 0), 4)]


def against_adolc(folder):
    if (program := peers.build_adolc(folder)) is None:
        return [skipped("one point, float64", "no g++ with ADOL-C")]

    def theirs(at):
        seconds, values = peers.with_adolc(program, [at] * _REPEATS)
        return seconds, values[0]

    return [
        line(
            f"{at}, float64",
            "ADOL-C",
            *race(
                clocked(lambda at=at: [ours(*at) for _ in range(_REPEATS)][-1]),
                partial(theirs, at),
                rounds=30,
            ),
            known(*at),
            1 / 4,
            _REPEATS,
        )
        for at in ((183, 0), (63, 327))
    ]


def against_algopy():
    if not (find_spec("algopy") and find_spec("scipy")):
        return [skipped("one point, float64", "no algopy with SciPy")]
    sides = race(clocked(ours, 183, 0), clocked(peers.with_algopy, 183, 0), rounds=60)
    return [line("(183, 0), float64", "algopy", *sides, known(183, 0), 8)]


def against_plain():
    """Other models, and the limbs: each against the same call without the compiler."""

    def expand(name, at, precision, compiled):
        with patch.object(execution, "available", lambda: compiled):
            return next(iter(vf.taylor(vf.model(name), at, 22, precision=precision).values()))

    rows = []
    for name, at, precision in (
        ("pqm", {"T": TEMPERATURES + 20}, "float64"),
        ("pqm", {}, "float64x3"),
        ("saturation", {"T": np.linspace(300, 450, 1001)}, "float64"),
        ("saturation", {"T": np.linspace(300, 450, 201)}, "float64x3"),
        *(("lsm", {}, f"float64x{limbs}") for limbs in (2, 3, 4)),
    ):
        (fast, _), (plain, _) = race(
            *(clocked(expand, name, at, precision, c) for c in (True, False)), rounds=3
        )
        count = np.size(at.get("T", 0))
        case = f"{name}, {precision}" + f", a point of {count}" * (count > 1)
        rows.append(
            [
                case,
                duration(fast / count),
                f"plain: {duration(plain / count)}",
                f"{plain / fast:.3g}",
                "",
            ]
        )
    return rows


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


def long_sum(terms):
    n = np.arange(1.0, terms + 1)
    return vf.taylor(lambda x: np.sum(1 / (n**2 + x**2)), 0.5, 8)


def peak_bytes(function, *args):
    tracemalloc.start()
    function(*args)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def arrays():
    rows = []
    for terms in (10**4, 10**5):
        (few, _), (many, _) = race(*(clocked(long_sum, n) for n in (terms, 10 * terms)), rounds=5)
        memory = peak_bytes(long_sum, 10 * terms) / peak_bytes(long_sum, terms)
        rows.append(
            [
                f"a sum of {10 * terms:,} terms",
                duration(many),
                f"{terms:,}: {duration(few)}",
                f"{many / few:.3g}; memory {memory:.3g}",
                verdict("≤ 12", max(many / few, memory) <= 12),
            ]
        )
    i = np.arange(300)
    a, b = 2 * np.eye(300) + 1 / (1 + np.add.outer(i, i)), 1 / (1 + np.subtract.outer(i, i) ** 2)
    (series, _), (plain, _) = race(
        clocked(vf.taylor, lambda t: np.linalg.solve(a + t * b, np.ones(300))[0], 0, 8),
        clocked(np.linalg.solve, a, np.ones(300)),
        rounds=10,
    )
    return [
        *rows,
        [
            "a 300 × 300 system to order 8",
            duration(series),
            f"np.linalg.solve: {duration(plain)}",
            f"{series / plain:.3g}",
            verdict("≤ 100", series / plain <= 100),
        ],
    ]


def comparison(case, seconds, other, other_seconds, ratio, target, met):
    compared = f"{other}: {duration(other_seconds)}"
    return [case, duration(seconds), compared, f"{ratio:.3g}", verdict(target, met)]


def two_cores():
    def on(threads):
        with patch.dict(os.environ, VERIFAD_THREADS=threads):
            return ours(np.linspace(165, 202, 4000), 100)

    (one, _), (two, _) = race(clocked(on, "1"), clocked(on, "2"), rounds=8)
    gain = one / two
    return [comparison("4,000 points, two cores", two, "one core", one, gain, "≥ 1.6", gain >= 1.6)]


def reports(folder):
    def report(precision):
        command = [sys.executable, "-m", "verifad", "report", "--model", "lsm"]
        command += ["--precision", precision, "--out", Path(folder, precision)]
        everywhere = os.environ | {"VERIFAD_THREADS": ""}
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=everywhere)

    (plain, _), (precise, _) = race(clocked(report, "float64"), clocked(report, "mp50"), rounds=2)
    ratio = precise / plain
    return [comparison("report in mp50", precise, "float64", plain, ratio, "≤ 4", ratio <= 4)]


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
        "--quick", action="store_true", help="leave out mpmath.taylor, the scans and the reports"
    )
    quick = parser.parse_args().quick
    warnings.simplefilter("ignore", vf.PrecisionWarning)
    with tempfile.TemporaryDirectory() as folder:
        # The scans go first, as a child's peak memory counts its parent's.
        if quick:
            rows = [skipped("scans, reports, mpmath.taylor", "--quick")]
        else:
            rows = [*scans(folder), *reports(folder)]
        rows += [*two_cores(), *against_heyoka(), *against_adolc(folder), *against_algopy()]
        rows += [*arrays(), *against_plain(), *growth(), *([] if quick else against_mpmath())]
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
