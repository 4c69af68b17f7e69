"""Where in the user's code something went wrong, and the spelling that works."""

import re
import sys
from collections.abc import Iterable
from traceback import walk_stack, walk_tb
from types import CodeType, FrameType

_LIBRARIES = ("verifad", "numpy", "scipy", "mpmath", "pandas", "contextlib", "functools")
# By the module that was called.
_SPELLINGS = {
    "numpy.linalg": "write vf.linalg.{name}",
    "scipy.linalg": "write vf.linalg.{name}",
    "scipy.special": "write vf.special.{name}",
    "scipy.optimize": "of scipy.optimize, use brentq, newton, fsolve, root, minimize or a fit",
    "scipy.integrate": "of scipy.integrate, use quad or one of its kin",
    "scipy.interpolate": "of scipy.interpolate, use CubicSpline, PchipInterpolator or interp1d",
    "scipy.stats": "write this distribution's formula with scipy.special",
}


def is_library(module: str) -> bool:
    return module.split(".")[0] in _LIBRARIES


def line_text(code: CodeType, line: int) -> str:
    return f"{code.co_filename}, line {line}"


class Place:
    """Of an exception, or else of the code that is running."""

    def __init__(self, error: BaseException | None = None) -> None:
        frames: Iterable[tuple[FrameType, int]] = (
            reversed(list(walk_tb(error.__traceback__))) if error else walk_stack(sys._getframe())
        )
        self.text = self.spelling = ""
        for frame, line in frames:
            module, code = frame.f_globals.get("__name__", ""), frame.f_code
            if not is_library(module):
                self.text = line_text(code, line)
                self.spelling = self.spelling or _from_text(error)
                break
            called = (text for name, text in _SPELLINGS.items() if module.startswith(name))
            self.spelling = _offered(next(called, self.spelling).format(name=code.co_name))

    def added_to(self, message: str) -> str:
        if self.spelling:
            message += f"; {self.spelling}"
        if self.text:
            message += f" ({self.text})"
        return message


def _from_text(error: BaseException | None) -> str:
    if match := re.match(r"ufunc '(\w+)' not supported for the input types", str(error)):
        return _offered(f"write vf.special.{match[1]}, as SciPy's takes no array of objects")
    return ""


def _offered(spelling: str) -> str:
    """No hint names a function that verifad does not have."""
    named = re.match(r"write vf\.(linalg|special)\.(\w+)", spelling)
    if named and named[2] not in sys.modules[f"verifad.{named[1]}"].__all__:
        return f"verifad has no {named[2]}: write it in NumPy's arithmetic, or with vf.primitive"
    return spelling
