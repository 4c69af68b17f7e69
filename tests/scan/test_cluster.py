"""Scans on a Dask cluster on this machine."""

import subprocess
import sys
from pathlib import Path

import pytest
from test_scan import GRID, SMALL, helped_by, rows, wait_for_rows

pytestmark = pytest.mark.slow
distributed = pytest.importorskip("distributed")

IMPATIENT = """
import sys, verifad.cli, verifad.scan.workers
verifad.scan.workers.PATIENCE = 2
sys.exit(verifad.cli.main())
"""


@pytest.fixture
def cluster(tmp_path):
    """The address, and the processes of the scheduler and of two workers."""

    def dask(*arguments):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, *local, "--scheduler-file", file]
        return subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)

    file = str(tmp_path / "scheduler.json")
    workers = [dask("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
    processes = [dask("scheduler", "--port", "0"), *workers]
    try:
        with distributed.Client(scheduler_file=file, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            address = client.scheduler.address
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.parametrize(
    ("lost", "cause"), [([1], ""), ([1, 2], "all workers were lost"), ([0], "scheduler was lost")]
)
def test_losses_midway(cli, cluster, lost, cause):
    address, processes = cluster
    command = [
        sys.executable,
        "-c",
        IMPATIENT,
        *f"{GRID} --scheduler {address} --out s.csv".split(),
    ]
    processes.append(scan := subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
    wait_for_rows("s.csv", 50)
    for number in lost:
        processes[number].kill()
    assert scan.poll() is None
    err = scan.communicate(timeout=120)[1]
    assert (scan.returncode, cause in err) == (3 if cause else 0, True), err
    assert all(line.startswith("verifad: ") for line in err.splitlines()), err
    cli(f"{GRID} --out s.csv --resume")
    cli(f"{GRID} --out serial.csv")
    assert Path("s.csv").read_bytes() == Path("serial.csv").read_bytes()


def test_workers_keep_no_stale_helper(cli, cluster):
    for factor in (2, 3):
        helped_by(f"def g(x): return {factor} * x")
        Path("s.csv").unlink(missing_ok=True)
        assert cli(SMALL, "--scheduler", cluster[0])[0] == 0
        assert {float(row["value_1"]) for row in rows("s.csv")} == {factor}
