"""Look for cliffs: six kinds of model over the number of points, the order and the array's size.

No job may take over twice as long as a larger one of its kind, ten times the size may cost twelve
times the time, and a batch's memory is three times its results plus a constant at most.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import itertools
import sys
import time
import tracemalloc

import numpy as np
from tabulate import tabulate

import verifad as vf

POINTS = [1, 3, 10, 30, 100, 300, 1000, 10**4, 10**5, 10**6]
ORDERS = [1, 2, 3, 5, 10, 20, 30]
ENTRIES = [10, 30, 64, 65, 100, 1000, 10**4, 10**5, 10**6]
_USUAL_POINTS, _USUAL_ORDER = 1000, 4
_INVERSION, _TENFOLD = 2, 12
_MEMORY_FACTOR, _MEMORY_CONSTANT = 3, 400 * 2**20
_PATIENCE, _MOST_ROUNDS = 1, 7  # A job is repeated for so many seconds.
_A, _B = (m + m.T for m in np.random.default_rng(1).normal(size=(2, 4, 4)))

KINDS = {
    "elementary": lambda x: np.tanh(x) * x**1.5 + np.log1p(np.cos(x) ** 2),
    "complex": lambda x: np.exp(1j * x) / (x - 1 + 0.3j),
    "special": lambda x: vf.special.k0(x) * vf.erf(x),
    "solve": lambda x: vf.solve(lambda w: w * np.exp(w) - x, guess=1),
    "integral": lambda x: vf.integrate(lambda t: np.exp(-x * t * t) / (1 + t), 0, 1),
    "matrix": lambda x: np.linalg.eigvalsh(_A + np.sin(x) * _B)[0],
}
OF_ARRAYS = {
    "sum": lambda x, t: np.sum(np.exp(-x * t) / (1 + t)),
    "complex sum": lambda x, t: np.sum(1 / (x + 1j - t)),
    "special sum": lambda x, t: np.sum(vf.erf(x * t)),
    "solve of a sum": lambda x, t: vf.solve(
        lambda m: np.mean(vf.logistic((m - t) / x)) - 0.4, guess=1
    ),
    "running sum": lambda x, t: np.cumsum(np.sin(x * t))[-1],
    "interpolation": lambda x, t: np.sum(np.interp(x * t, t, np.exp(-x * t))),
}


def batch(kind, points, order):
    x = np.linspace(0.7, 2.9, points)
    return lambda: vf.taylor(KINDS[kind], x, order)


def of_array(kind, entries):
    t = np.linspace(0.1, 3, entries)
    return lambda: vf.taylor(lambda x: OF_ARRAYS[kind](x, t), 0.731, _USUAL_ORDER)


def seconds(job):
    """The best of a few runs. The first one, which may compile, counts only if it is long."""
    times = []
    while not times or (len(times) < _MOST_ROUNDS and sum(times[1:]) + times[-1] < 8 * _PATIENCE):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
        if len(times) > 2 and sum(times[1:]) > _PATIENCE:
            break
    return min(times)


def cliffs(times):
    for (small, quick), (large, slow) in itertools.combinations(times.items(), 2):
        if quick > _INVERSION * slow:
            yield f"{small:,} takes {quick / slow:.1f} times as long as {large:,}"
        if large == 10 * small and slow > _TENFOLD * quick:
            yield f"{large:,} takes {slow / quick:.0f} times as long as {small:,}"


def table(title, sizes, kinds, make_job):
    """Print the milliseconds, and give the cliffs."""
    times = {kind: {size: seconds(make_job(kind, size)) for size in sizes} for kind in kinds}
    rows = [[kind, *(f"{1000 * t:,.1f}" for t in own.values())] for kind, own in times.items()]
    print(tabulate(rows, [title, *map("{:,}".format, sizes)], "pipe", disable_numparse=True), "\n")
    return [f"{kind}, {title}: {cliff}" for kind, own in times.items() for cliff in cliffs(own)]


def memory(kinds, points):
    rows, found = [], []
    for kind in kinds:
        tracemalloc.start()
        series = batch(kind, points, _USUAL_ORDER)()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        results = sum(x.nbytes for x in (series.coefficients, series.error, series.digits))
        rows.append([kind, results >> 20, peak >> 20])
        if peak > _MEMORY_FACTOR * results + _MEMORY_CONSTANT:
            found.append(f"{kind}: {peak >> 20} MB for {results >> 20} MB of results")
    print(tabulate(rows, [f"MB at {points:,} points", "results", "peak"], "pipe"), "\n")
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--largest", type=int, default=10**6, help="of the points and entries")
    parser.add_argument("kinds", nargs="*", default=[*KINDS, *OF_ARRAYS], help="by default all")
    args = parser.parse_args()
    points, entries = ([n for n in sizes if n <= args.largest] for sizes in (POINTS, ENTRIES))
    kinds, of_arrays = ([x for x in group if x in args.kinds] for group in (KINDS, OF_ARRAYS))
    found = [
        *table("points", points, kinds, lambda kind, n: batch(kind, n, _USUAL_ORDER)),
        *table("order", ORDERS, kinds, lambda kind, k: batch(kind, _USUAL_POINTS, k)),
        *table("entries", entries, of_arrays, of_array),
        *memory(kinds, points[-1]),
    ]
    print("\n".join(found) or "No cliffs.")
    return bool(found)


if __name__ == "__main__":
    sys.exit(main())
