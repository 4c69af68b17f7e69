import csv
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import pytest
from helpers import CASES, SATURATION_22, mp, worst_error

GRID = "scan --model polar --at z1=-6:4:600,z3=5 --order 12 --precision mpfr50 --chunk 4"


def rows(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def start(command):
    return subprocess.Popen(
        [sys.executable, "-m", "verifad", *command.split()],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )


def wait_for_rows(path, count):
    deadline = time.monotonic() + 120
    while not (Path(path).exists() and Path(path).read_bytes().count(b"\n") > count):
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    path = tmp_path_factory.mktemp("serial") / "scan.csv"
    assert start(f"{GRID} --out {path}").wait() == 0
    return path.read_bytes()


def test_values_and_failures(cli):
    status, out, _ = cli(
        "scan --model polar --at z1=3:6:4,z3=5:13:2 --order 1 --precision mp50 --out s.csv"
    )
    table = rows("s.csv")
    assert (status, out) == (0, "s.csv: 8 points, of which 2 failed\n")
    assert [(row["z1"], row["z3"]) for row in table[:3]] == [("3", "5"), ("3", "13"), ("4", "5")]
    for row in table:
        x, r = int(row["z1"]), int(row["z3"])
        if x >= r:
            assert ("radius" in row["status"], row["z2_0"]) == (True, "")
        else:
            assert (
                worst_error(
                    [row["z2_0"], row["z2_1"]],
                    [mp.sqrt(r * r - x * x), -x / mp.sqrt(r * r - x * x)],
                )
                < 1e-49
            )


def test_pandas_reads_it_as_it_is(cli):
    pandas = pytest.importorskip("pandas")
    cli("scan --model polar --at z1=0:6:3 --order 1 --out s.csv")
    frame = pandas.read_csv("s.csv")
    assert frame["z2_0"].tolist()[:2] == [5, 4]
    assert frame["z2_0"].isna().tolist() == [False, False, True]


@pytest.mark.parametrize("chunk", [1, 5, 100])
def test_the_lowest_minimum_whatever_the_chunks(cli, chunk):
    options = f"--at T=40,mu=280:298:19 --order 2 --chunk {chunk} --out s.csv"
    cli(f"scan --model lsm --preset sigma600 {options}")
    table = {row["mu"]: row for row in rows("s.csv")}
    for case in CASES[-2:]:
        values = [table[case["at"]["mu"]][f"sigma_q_{k}"] for k in range(3)]
        assert worst_error(values, case["coefficients"]["sigma_q"][:3]) < 1e-11
    # The lowest of several smooth branches is concave in mu; staying on one too long is not.
    omega = [float(row["omega_0"]) for row in table.values()]
    assert all(a - 2 * b + c < 0 for a, b, c in zip(omega, omega[1:], omega[2:], strict=False))


@pytest.mark.slow
def test_processes_give_the_same_file(cli, serial):
    assert cli(f"{GRID} --workers 2 --out s.csv")[0] == 0
    assert Path("s.csv").read_bytes() == serial


def test_a_killed_scan_resumes_to_the_same_file(cli, serial):
    process = start(f"{GRID} --out s.csv")
    wait_for_rows("s.csv", 100)
    process.kill()
    process.wait()
    assert len(Path("s.csv").read_bytes()) < len(serial)
    assert cli(f"{GRID} --out s.csv --resume")[0] == 0
    assert Path("s.csv").read_bytes() == serial


@pytest.mark.parametrize("kept", [0, 7, 150, -40, -1])
def test_resuming_after_a_cut_anywhere(cli, kept):
    command = "scan --model polar --at z1=0:4:9 --order 2 --chunk 4 --out s.csv"
    cli(command)
    whole = Path("s.csv").read_bytes()
    Path("s.csv").write_bytes(whole[:kept])
    assert cli(command, "--resume")[0] == 0
    assert Path("s.csv").read_bytes() == whole


@pytest.mark.parametrize(
    "change",
    [
        "",
        "--resume --order 3",
        "--resume --precision mp20",
        "--resume --wrt z3",
        "--resume --at z3=6",
    ],
)
def test_a_file_with_other_settings_is_left_alone(cli, change):
    command = "scan --model polar --at z1=0:4:5 --order 2 --out s.csv"
    cli(command)
    before = Path("s.csv").read_bytes()
    assert cli(f"{command} {change}")[0] == 2
    assert Path("s.csv").read_bytes() == before


def test_rows_have_their_right_digits(cli):
    """float64 itself has none left at order 22 near the critical point."""
    command = "scan --model saturation --at T=300:507:50 --order 22"
    assert cli(f"{command} --out raised.csv")[2] == ""
    assert "as few as 0 digits" in cli(f"{command} --precision float64 --out named.csv")[2]
    raised, named = rows("raised.csv"), rows("named.csv")
    assert float(raised[-1]["p_22"]) == pytest.approx(SATURATION_22, rel=1e-8, abs=0)
    assert min(float(row["right_digits"]) for row in raised) >= 8
    assert named[-1]["right_digits"] == "0.0"
    assert "other settings" in cli(f"{command} --out named.csv --resume")[2]


@pytest.mark.parametrize("at", ["z1=0:1", "z1=0:1:0", "z1=0:1:2.5", "z1=0:1:1e12", "nope=0:1:2"])
def test_a_bad_grid_leaves_no_file(cli, at):
    assert cli(f"scan --model polar --at {at} --out s.csv")[0] == 2
    assert not Path("s.csv").exists()


HELPED = "import helper\ndef f(x=1): return helper.g(x)\n"
SMALL = "scan --model m.py:f --at x=1:4:7 --order 2 --chunk 2 --out s.csv"
PRIMITIVE = "g = vf.primitive('P', lambda mp, x: mp.exp(x) + %d, lambda x, y: vf.exp(x))"


def helped_by(code):
    Path("m.py").write_text(HELPED)
    Path("helper.py").write_text(f"import numpy as np\nimport verifad as vf\n{code}\n")


def stop_early(lines=6):
    whole = Path("s.csv").read_bytes()
    Path("s.csv").write_bytes(b"".join(whole.splitlines(keepends=True)[:lines]))
    return whole


@pytest.mark.parametrize(
    "code",
    [
        "def g(x): return %d * x",
        "def g(x): return vf.solve(lambda y: y**3 + y - %d * x, guess=1)",
        "def g(x): return vf.integrate(lambda t: abs(t - x / 5) * %d, 0, 1)",
        "def g(x): return np.sum(np.sin(x * np.r_[np.arange(99.0), %d]))",
        "def g(x): return x * x if x < 2.2 else %d * x",
        "def g(x): vf.require(x < 7 + %d, 'too far'); return x",
        PRIMITIVE,
    ],
)
def test_an_edited_helper_is_another_model(cli, code):
    helped_by(code % 2)
    assert cli(SMALL)[0] == 0
    whole, before = stop_early(), Path("s.csv").read_bytes()
    helped_by(code % 3)
    status, _, err = cli(SMALL, "--resume")
    assert (status, "another model" in err, Path("s.csv").read_bytes()) == (2, True, before)
    helped_by(code % 2)
    Path("m.py").write_text(f"# A comment changes no formula.\n{HELPED}")
    assert cli(SMALL, "--resume")[0] == 0
    assert Path("s.csv").read_bytes() == whole


def test_a_worker_with_another_model_is_refused(cli):
    helped_by("import multiprocessing as m\ndef g(x): return x * (2 if m.parent_process() else 3)")
    status, _, err = cli(SMALL, "--workers", 2)
    assert (status, "a worker has another model" in err, Path("s.csv").exists()) == (2, True, False)


def test_a_function_that_raises_for_whole_chunks(cli):
    helped_by("def g(x):\n if x < 2.2: raise ValueError('too small')\n return x * x")
    assert cli(SMALL)[0] == 0
    assert [row["status"] for row in rows("s.csv")] == ["too small"] * 3 + ["ok"] * 4
    whole = stop_early()
    assert (cli(SMALL, "--resume")[0], Path("s.csv").read_bytes()) == (0, whole)


@pytest.mark.parametrize("precision", ["float64", "mp30", "ball30"])
@pytest.mark.parametrize("spell", ["{:.15g}", "{:.9e}", "{:.14E}", "{:.6f}"])
def test_digits_cut_by_a_spreadsheet(cli, precision, spell):
    if "ball" in precision:
        pytest.importorskip("flint")
    command = f"scan --model polar --at z1=0:4:9 --order 2 --precision {precision} --out s.csv"
    cli(command)
    whole = stop_early()
    assert (cli(command, "--resume")[0], Path("s.csv").read_bytes()) == (0, whole)
    lines = whole.decode().splitlines()
    cells = lines[3].split(",")
    cells[2] = spell.format(float(cells[2]))
    Path("s.csv").write_text("\n".join([*lines[:3], ",".join(cells), ""]))
    status, _, err = cli(command, "--resume")
    assert (status, "line 4: its digits" in err) == (2, True)


@pytest.mark.parametrize(
    ("start", "newline", "end"), [(b"", b"\r\n", b"\r\n"), (b"\xef\xbb\xbf", b"\n", b"\n \n")]
)
def test_a_file_that_an_editor_saved(cli, start, newline, end):
    command = "scan --model polar --at z1=0:6:9 --order 2 --out s.csv"
    cli(command)
    whole = stop_early()
    Path("s.csv").write_bytes(start + Path("s.csv").read_bytes().replace(b"\n", newline) + end)
    assert cli(command, "--resume")[0] == 0
    assert Path("s.csv").read_bytes() == start + whole.replace(b"\n", newline)


def test_rows_after_a_blank_line_are_not_dropped(cli):
    command = "scan --model polar --at z1=0:4:9 --order 2 --out s.csv"
    cli(command)
    whole = stop_early(8).decode().replace("\n2,", "\n\n2,")
    Path("s.csv").write_text(Path("s.csv").read_text().replace("\n2,", "\n\n2,"))
    assert (cli(command, "--resume")[0], Path("s.csv").read_text()) == (0, whole)


@pytest.mark.slow
def test_memory_is_bounded_whatever_the_chunk(cli):
    def peak(count):
        tracemalloc.start()
        cli(f"scan --model polar --at z1=0:4:{count} --order 1 --chunk 100000 --out {count}.csv")
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(2100) * 2 > peak(8400)


def test_stdout(cli):
    command = "scan --model polar --at z1=0:4:5 --order 2 --out"
    cli(command, "s.csv")
    assert cli(command, "-") == (0, Path("s.csv").read_text(), "")
    assert cli(command, "-", "--resume")[0] == 2
