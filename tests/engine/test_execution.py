"""A process that cannot compile takes the plain path."""

import subprocess
import sys

import pytest
from helpers import CASES, worst_error

CASE = next(case for case in CASES if case["model"] == "lsm")
DENY_EXECUTABLE_MEMORY = """
import ctypes, sys
PR_SET_MDWE, REFUSE_EXEC_GAIN = 65, 1
if sys.platform != "linux" or ctypes.CDLL(None).prctl(PR_SET_MDWE, REFUSE_EXEC_GAIN, 0, 0, 0):
    sys.exit(77)
"""
BREAK_LLVM = """
import sys
class Finder:
    def find_spec(self, name, *_):
        if name == "llvmlite.binding":
            raise OSError("could not load the shared object")
sys.meta_path.insert(0, Finder())
"""
EXPAND = f"""
import verifad as vf
series = vf.taylor(vf.model("lsm"), {CASE["at"]!r}, 4, wrt={CASE["wrt"]!r})
print(*series["omega"].coefficients)
assert "verifad.compiler.native" not in sys.modules
"""


@pytest.mark.parametrize(
    "obstacle", [DENY_EXECUTABLE_MEMORY, BREAK_LLVM], ids=["no executable memory", "no LLVM"]
)
def test_the_plain_path_stands_in(obstacle):
    run = subprocess.run([sys.executable, "-c", obstacle + EXPAND], capture_output=True, text=True)
    if run.returncode == 77:
        pytest.skip("this system cannot deny executable memory")
    assert run.returncode == 0, run.stderr
    assert worst_error(run.stdout.split(), CASE["coefficients"]["omega"][:5]) < 1e-11
