import pytest
from hypothesis import HealthCheck, settings

from verifad.cli import main
from verifad.engine import execution
from verifad.plugin import registry as registry_module

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def precision(request):
    return request.config.getoption("--precision")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder; give (status, stdout, stderr)."""
    monkeypatch.chdir(tmp_path)

    def run(command, *more):
        try:
            status = main([*command.split(), *map(str, more)])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def registry():
    """The installed plugins, loaded afresh, for a test to add its own to."""
    registry_module.installed.cache_clear()
    yield registry_module.installed()
    registry_module.installed.cache_clear()


@pytest.fixture
def compiled(monkeypatch):
    """Compile even the smallest problems."""
    pytest.importorskip("llvmlite")
    monkeypatch.setattr(execution, "_NUMPY_WORK", 0)
    monkeypatch.setattr(execution, "_GMPY2_WORK", 0)


@pytest.fixture(autouse=True)
def _compiled_if_asked(request):
    if request.config.getoption("--compiled"):
        request.getfixturevalue("compiled")
