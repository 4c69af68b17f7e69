import csv
import json
import os
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest
from helpers import CASES, mp, polar_coefficients, worst_error

MODELS = """
import math
import verifad as vf
def rootless(x=1): return vf.solve(lambda y: y * y + x, guess=1)
def fold(x=0): return vf.solve(lambda y: y * y - x, guess=1)
def divergent(x=1): return vf.integrate(lambda t: x / (1 + t), 0, vf.inf)
def sinc(x=1e-5): return vf.sin(x) / x
def box(x=1): return math.exp(x.__float__())
def buggy(x=1): return y
"""


@pytest.mark.parametrize(
    ("command", "status", "cause"),
    [
        ("expand --model nope", 2, "unknown model 'nope'"),
        ("expand --model lsm --preset nope", 2, "no preset"),
        ("expand --model lsm --at t=1", 2, "unknown input 't'"),
        ("expand --model lsm --wrt nope", 2, "unknown input 'nope'"),
        ("expand --model lsm --precision quad", 2, "unknown precision"),
        ("expand --model lsm --backend nope", 2, "unknown backend"),
        ("expand --model lsm --at T=0", 2, "T must be positive"),
        ("report --model lsm --at T=-5", 2, "T must be positive"),
        ("expand --model lsm --at T=nan", 2, "not a finite number"),
        ("expand --model lsm --at T", 2, "NAME=VALUE"),
        ("expand --model lsm --order -1", 2, "0 or more"),
        ("report --model lsm --order -1", 2, "1 or more"),
        ("expand --model lsm --step 1", 2, "takes no step"),
        ("expand --model lsm --backend dd3 --step -1", 2, "positive"),
        ("expand --model lsm --digits 5 --precision mp9", 2, "not allowed"),
        ("expand --model missing.py:f", 2, "cannot read"),
        ("expand --model m.py:nope", 2, "no function 'nope'"),
        ("expand --model m.py:buggy", 2, "NameError"),
        ("expand --model m.py:box", 2, "difference backends"),
        ("expand --model m.py:rootless", 3, "no root"),
        ("report --model m.py:rootless", 3, "no root"),
        ("expand --model m.py:fold", 3, "singular"),
        ("expand --model m.py:divergent", 3, "does not converge"),
        ("expand --model lsm --at T=1 --at T=2", 2, "given twice"),
        ("expand --model lsm --wrt T --wrt mu=2", 2, "NAME=VALUE"),
        ("report --model lsm --wrt T --wrt mu", 2, "mixed partials come from"),
        ("report --model m.py:rootless --out m.py/r", 2, "not a folder"),
        ("scan --model m.py:buggy --out m.py/s.csv", 2, "not a folder"),
        ("scan --model m.py:buggy --out . --resume", 2, "must name a file"),
        ("list nope", 2, "unknown model"),
        ("new 9lives", 2, "cannot name"),
        ("new lsm", 2, "taken"),
    ],
)
def test_failures_are_one_line_with_the_cause(cli, command, status, cause):
    Path("m.py").write_text(MODELS)
    code, out, err = cli(command)
    assert (code, out) == (status, "")
    assert cause in err
    assert err.count("\n") == 1
    assert {path.name for path in Path().iterdir()} == {"m.py"}


def test_debug_shows_the_traceback(cli):
    with pytest.raises(ValueError, match="unknown model"):
        cli("expand --model nope --debug")


def test_json_has_the_shape_of_the_reference_data(cli):
    result = json.loads(cli("expand --model lsm --at T=183,mu=0 --wrt mu --format json")[1])
    assert set(result) >= {*CASES[0], "schema", "precision", "backend"}
    assert all(result[key] == CASES[0][key] for key in ("model", "at", "wrt", "order"))
    worst = max(
        worst_error(result["coefficients"][name], c) for name, c in CASES[0]["coefficients"].items()
    )
    assert result["digits"] == int(-mp.log10(worst))


def test_digits_as_csv(cli):
    rows = list(
        csv.DictReader(cli("expand --model polar --digits 40 --format csv")[1].splitlines())
    )
    for name, expected in polar_coefficients(22).items():
        assert (
            worst_error([row["coefficient"] for row in rows if row["output"] == name], expected)
            < 1e-40
        )


def test_mixed_partials(cli):
    result = json.loads(cli("expand --model polar --wrt z1,z3 --order 3 --format json")[1])
    assert float(result["partials"]["z2"]["2,1"]) == pytest.approx(95 / 81, rel=1e-15)


def test_digits_that_rounding_took_are_pointed_out(cli):
    Path("m.py").write_text(MODELS)
    status, out, err = cli("expand --model m.py:sinc --order 6 --precision float64")
    assert (status, out.split()[-1]) == (0, "0.0")
    assert "no digit to trust" in err
    status, out, err = cli("expand --model m.py:sinc --order 6")
    assert (status, err) == (0, "")
    assert float(out.split()[-2]) == pytest.approx(-1 / 7)


def test_a_black_box_by_differences(cli):
    Path("m.py").write_text(MODELS)
    result = json.loads(
        cli("expand --model m.py:box --order 2 --backend richardson --format json")[1]
    )
    assert (
        8
        < result["digits"]
        <= -mp.log10(worst_error(result["coefficients"]["value"], [+mp.e, +mp.e, mp.e / 2]))
    )


def test_list(cli):
    out = cli("list")[1]
    assert all(
        word in out
        for word in ("verifad_lsm", "sigma600", "verifad_differences", "richardson", "longdouble")
    )


def test_new_overwrites_nothing(cli):
    Path("mine").mkdir()
    Path("mine/README.md").write_text("mine")
    assert cli("new mine")[0] == 2
    assert Path("mine/README.md").read_text() == "mine"


def test_repeated_options_are_merged(cli):
    command = "expand --model polar --order 2"
    merged = cli(f"{command} --wrt z1,z3 --at z1=3,z3=6")
    assert cli(f"{command} --wrt z1 --wrt z3 --at z1=3 --at z3=6") == merged
    assert "right_digits" in merged[1]
    assert cli(f"{command} --wrt z1=1 --wrt z3=2") == cli(f"{command} --wrt z1=1,z3=2")


@pytest.mark.parametrize(
    "options", ["--precision float64", "--precision float32", "--backend dd3", "--digits 20"]
)
def test_a_table_for_a_paper_has_only_right_digits(cli, options):
    Path("m.py").write_text(MODELS)
    out = cli(f"expand --model m.py:sinc --at x=0.01 --order 8 --format markdown {options}")[1]
    cells = [line.split("|")[4].strip() for line in out.splitlines()[4:]]
    assert len(cells[0]) > 5
    for order, cell in enumerate(cells):
        true, (text, _, bound) = mp.diff(mp.sinc, mp.mpf("0.01"), order), cell.partition(" ± ")
        if cell != "?":
            unit = mp.mpf(bound) if bound else mp.mpf(10) ** Decimal(text).as_tuple().exponent / 2
            assert abs(mp.mpf(text) - true) <= unit


def test_names_stay_text_in_a_paper(cli):
    Path("m.py").write_text("def f(x=2): return {'a_b & 5%|$': x**30 / 3}")
    command = "expand --model m.py:f --order 0 --digits 5 --format"
    assert r"a\_b \& 5\%\textbar{}\$ & 0 & $3.5791 \times 10^{8}$" in cli(command, "latex")[1]
    assert r"a_b &amp; 5%\|\$" in cli(command, "markdown")[1]


def test_list_a_model(cli):
    lines = [line.split() for line in cli("list saturation")[1].splitlines()]
    assert all(
        row in lines for row in (["Tc", "507.6", "K"], ["p", "Pa"], ["default", "--wrt:", "T"])
    )
    Path("m.py").write_text("def f(x, y=2): return {'a': x * y}")
    assert {"required", "a"} <= set(cli("list m.py:f")[1].split())


def test_a_report_on_stdout(cli):
    status, out, _ = cli("report --model polar --order 2 --backend ad --out -")
    assert (status, out.rstrip().endswith("</html>"), list(Path().iterdir())) == (0, True, [])


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_slow_command_shows_progress_on_a_terminal(tmp_path):
    import termios

    (tmp_path / "m.py").write_text("import time\ntime.sleep(2.1)\ndef f(x=1): return x")
    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    command = [sys.executable, "-m", "verifad", "expand", "--model", "m.py:f", "--order", "1"]
    subprocess.run(command, cwd=tmp_path, stderr=terminal, stdout=terminal, check=True)
    assert b"expand: 00:0" in os.read(screen, 4096)
    os.close(screen)
    os.close(terminal)


@pytest.mark.parametrize(
    ("source", "options", "is_warned"),
    [
        ("def f(T, n=3): return T * n**2", "", True),
        ("def f(T, n=3): return T * n**2", "--wrt n", False),
        ("def f(n=3, T=1): return T * n**2", "", False),
        ("import verifad; f = verifad.Model('f', lambda T, n=3: T * n**2, wrt='n')", "", False),
    ],
)
def test_a_default_wrt_that_passes_over_the_first_input(cli, source, options, is_warned):
    Path("m.py").write_text(source)
    status, out, err = cli(f"expand --model m.py:f --at T=2 --order 1 --format json {options}")
    assert (status, float(json.loads(out)["coefficients"]["value"][1])) == (0, 12)
    assert ("the derivatives are by n" in err, bool(err)) == (is_warned, is_warned)


def test_an_input_may_be_spelled_as_in_the_source(cli):
    micro = "\N{MICRO SIGN}"
    Path("m.py").write_text(f"def f({micro}): return {micro}**2", encoding="utf-8")
    _, out, _ = cli(f"expand --model m.py:f --at {micro}=3 --wrt {micro} --order 1 --format json")
    assert float(json.loads(out)["coefficients"]["value"][1]) == 6
