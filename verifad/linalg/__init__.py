"""Linear algebra inside a function, with NumPy's names and shapes.

`np.linalg` and `scipy.linalg` lead here too.

>>> import numpy as np, verifad as vf
>>> lower = lambda g: vf.linalg.eigvalsh([[1, g], [g, -1]])[0]
>>> vf.taylor(lower, 0, order=4).coefficients.tolist()
[-1.0, 0.0, -0.5, 0.0, 0.125]
"""

from verifad.linalg import _scipy  # noqa: F401 (it names its stand-ins)
from verifad.linalg._eigen import eig, eigh, eigvals, eigvalsh
from verifad.linalg._factorisations import cholesky, qr, svd
from verifad.linalg._functions import expm, logm, sqrtm
from verifad.linalg._least_squares import lstsq, pinv
from verifad.linalg._norms import norm
from verifad.linalg._systems import det, inv, slogdet, solve

__all__ = [
    "cholesky",
    "det",
    "eig",
    "eigh",
    "eigvals",
    "eigvalsh",
    "expm",
    "inv",
    "logm",
    "lstsq",
    "norm",
    "pinv",
    "qr",
    "slogdet",
    "solve",
    "sqrtm",
    "svd",
]
