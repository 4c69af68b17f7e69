"""Measure the digits that the interpolation of partials loses, and those that balls prove."""

import time

import numpy as np

import verifad as vf
from verifad.arithmetic import FLOAT64
from verifad.series import mixed


def interpolation():
    polar = vf.model("polar")
    for order in (3, 6, 12, 18):
        directions = [{"z1": a, "z3": b} for a, b in mixed.indices(2, order)]
        along = np.array(
            [vf.taylor(polar, {}, order, wrt=d)["z2"].coefficients for d in directions]
        )
        true = list(vf.partials(polar, {}, order, wrt=["z1", "z3"])["z2"].values())
        error = abs(mixed.interpolate(FLOAT64, along, 2, order) / true - 1).max()
        print(f"total order {order}, interpolated in float64: {-np.log10(error):.1f} digits")


def proofs():
    points = [(name, {}) for name in ("polar", "saturation", "njl", "lsm")]
    for name, at in [*points, ("lsm", {"T": 63, "mu": 327})]:
        start = time.perf_counter()
        result = vf.taylor(vf.model(name), at, 22, precision="ball80")
        balls = [c for series in result.values() for c in series.coefficients if not c.contains(0)]
        digits = min(ball.rel_accuracy_bits() for ball in balls) * np.log10(2)
        print(
            f"{name} {at or ''} in ball80: {digits:.0f} digits, {time.perf_counter() - start:.1f} s"
        )


if __name__ == "__main__":
    interpolation()
    proofs()
