"""Linear algebra that can be differentiated, with NumPy's names and shapes.

Inside a function that verifad differentiates, these work in every precision, on real and complex
matrices whose entries may depend on the inputs. `np.linalg` and `scipy.linalg` lead here too. An
array with more than two axes is a stack of matrices on its last two. A* is the conjugate
transpose of A.

Linear systems and determinants
    solve, inv, det, slogdet
Least squares
    lstsq, pinv
Eigenvalues
    eigh and eigvalsh for Hermitian matrices; eig and eigvals for any
Factorisations
    cholesky, qr, svd
Functions of a matrix
    expm, logm, sqrtm
Norms
    norm

The errors that each function lists come from the call that differentiates, such as `taylor`.
Outside such a call the functions compute in float64. All but expm, logm and sqrtm then call NumPy,
and raise its errors.

Examples
--------
The lower eigenvalue of this matrix is -sqrt(1 + g**2) = -1 - g**2/2 + g**4/8 - ...:

>>> import verifad as vf
>>> lower = lambda g: vf.linalg.eigvalsh([[1, g], [g, -1]])[0]
>>> vf.taylor(lower, 0, order=4).coefficients[::2].round(6).tolist()
[-1.0, -0.5, 0.125]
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
