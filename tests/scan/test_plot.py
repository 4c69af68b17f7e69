from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from verifad.scan import reading


@pytest.fixture
def scan(cli):
    cli("scan --model polar --at z1=0:6:7,z3=5:7:3 --order 2 --out s.csv")


@pytest.mark.parametrize(
    ("ending", "start"), [("svg", b"<?xml"), ("png", b"\x89PNG"), ("pdf", b"%PDF")]
)
def test_formats_and_what_may_be_replaced(cli, scan, ending, start):
    command = f"plot s.csv --columns z2_1 --out f.{ending}"
    assert cli(command) == (0, f"f.{ending}: 21 points, of which 3 failed\n", "")
    assert Path(f"f.{ending}").read_bytes().startswith(start)
    if ending == "pdf":
        assert b"/FontFile2" in Path("f.pdf").read_bytes()  # TrueType
        assert b"/Type3" not in Path("f.pdf").read_bytes()
    assert cli(command, "--at", "z3=5", "--log")[0] == 0
    Path(f"f.{ending}").write_bytes(start + b" mine")
    assert (cli(command)[0], Path(f"f.{ending}").read_bytes()) == (2, start + b" mine")


def test_failed_points_are_marked(cli, scan):
    assert ">failed<" in cli("plot s.csv --columns z2_1 --at z3=5 --out -")[1]
    assert ">failed<" not in cli("plot s.csv --columns z2_1 --at z3=7 --out -")[1]


def test_the_numbers_that_are_drawn(scan):
    Path("s.csv").write_text(Path("s.csv").read_text()[:-40])  # as while the scan runs
    rows = reading.read(Path("s.csv"), reading.Choice(["z2_0"], {"z3": 5}))
    x = rows.inputs["z1"]
    assert rows.failed.tolist() == (x >= 5).tolist()
    assert rows.columns["z2_0"].values[:5] == pytest.approx(np.sqrt(25 - x[:5] ** 2))


def test_complex_huge_and_doubtful_values_and_odd_names(cli):
    Path("m.py").write_text(
        "import verifad as vf\n"
        "def f(x): return {'$a$ <b>': vf.exp(1000 + 1j * x), 'b': vf.sin(x) / x}"
    )
    cli("scan --model m.py:f --at x=1e-5:1:3 --order 6 --precision float64 --out s.csv")
    svg = cli("plot s.csv --out - --columns b_6 --columns", "$a$ <b>_0")[1]
    texts = ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")
    shown = ["".join("".join(text.itertext()).split()) for text in texts]
    # The glyphs of a formula are not stored in their order.
    assert sorted("Im$a$<b>/10434") in map(sorted, shown)
    assert "under 3 right digits" in svg


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("s.csv --out f.jpg", ".svg, .png or .pdf"),
        ("s.csv --out f.png --format pdf", "must end in .pdf"),
        ("s.csv --out f.svg --columns z2_9", "no coefficient 'z2_9'"),
        ("s.csv --out f.svg --at z3=9", "no row"),
        ("s.csv --out f.svg --at y=9", "no input 'y'"),
        ("s.csv --out f.svg --at z1=1,z3=5", "no input varies"),
        ("none.csv --out f.svg", "cannot read"),
        ("other.csv --out f.svg", "no file of `verifad scan`"),
    ],
)
def test_refusals(cli, scan, options, cause):
    Path("other.csv").write_text("a,b\n1,2\n")
    status, _, err = cli(f"plot {options}")
    assert (status, cause in err, list(Path().glob("f.*"))) == (2, True, [])
