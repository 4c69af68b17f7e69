"""Options for the whole test run, doctests included."""

import os
from importlib.util import find_spec

import pytest

# The workers fill the cores already, and threads of BLAS would only wait for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

_NEEDS = {
    "llvmlite": ["*/compiler/*.py"],
    "flint": ["*/ball.py", "*/enclosures.py", "*/tail.py", "*/panels.py", "*/krawczyk.py"],
}
collect_ignore_glob = [
    path for name, paths in _NEEDS.items() if not find_spec(name) for path in paths
]


def pytest_addoption(parser):
    parser.addoption("--precision", default="float64", help="for the tests marked 'precision'")
    parser.addoption("--compiled", action="store_true", help="compile even the smallest problems")
    parser.addoption("--slow", action="store_true", help="also run the tests marked 'slow'")


def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.get_closest_marker("slow") and not config.getoption("--slow"):
            item.add_marker(pytest.mark.skip(reason="needs --slow"))
