"""Auditing users' tables. At (4, 5), z2 has the derivatives -4/3, -25/27 and -100/81 by z1."""

import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA
from hypothesis import given, settings
from hypothesis import strategies as st

TABLE = "z1,order,value\n4,1,-1.333333333\n4.0,2,-0.9259259259\n"


def check(cli, text, options="", encoding="utf-8"):
    Path("t.csv").write_bytes(text.encode(encoding))
    return cli(f"check t.csv --model polar {options}")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8"),
        (TABLE, "utf-8-sig"),
        (TABLE.replace("\n", "\r\n"), "utf-16"),
        (TABLE, "utf-16-be"),
        (TABLE.replace("\n", "\r"), "utf-8"),
        ("Maße für z2\n" + TABLE, "cp1252"),
        (TABLE.replace(",", ";").replace(".", ","), "utf-8"),
        (TABLE.replace(",", "\t").replace(".", ","), "utf-8"),
        ("# " + TABLE.replace(",", "   "), "utf-8"),
        ("# the value at each order\n# " + TABLE.replace(",", " "), "utf-8"),
        ("Order and value of z2, run 3\n\n" + TABLE.replace("\n", "\n\n,,\n"), "utf-8"),
        (TABLE.upper().replace("Z1", '"Z1 (m)"'), "utf-8"),
        ("z1 order value\n4.0D+00 1 -1.333333333d0\n4 2.0 -9.259259259D-01\n", "utf-8"),
        (",z1,order,value,remark\n0,4,1,−1.333333333,new\n1,4,2,-0.9259259259,\n", "utf-8"),
    ],
)
def test_tables_as_people_save_them(cli, text, encoding):
    status, out, _ = check(cli, text, encoding=encoding)
    assert status == 0
    assert [line.split()[-2:] for line in out.splitlines()[3:-1]] == [["9.6", "ok"], ["10.5", "ok"]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no header"),
        ("z1,order,value\n", "no rows"),
        ("x,order,value\n4,1,1\n", "line 1: column 'x'"),
        ("z1,Z1,order,value\n4,4,1,1\n", "twice"),
        ("z1,order,value\n4,1,-1,333\n", "line 2 has 4 cells"),
        ("z1\torder\tvalue\n4\t1\t-1,333\n", "line 2: the comma"),
        ("z1;order;value\n4.5;1;-1,3\n", "line 2 has 4.5"),
        (",order,value\n3,1,-0.75\n", "column 1 has no name"),
        ("z1 order value\n5 4 1 -1.333\n", "column 1 has no name"),
        ("order,value,error (2 sigma)\n1,-1.3,1\n", "unit of its value"),
        ("order,value [m],error [mm]\n1,-1.7,5\n", "unit of its value"),
        ("order,value (1e-3)\n1,-1.333\n", "a factor"),
        ("order,value (%)\n1,-1.333\n", "a factor"),
        ("order,z4 (deg)\n1,-0.333\n", "the model has rad"),
        ("order,value,wrt\n1,-1.333,z3\n", "column 'wrt'"),
        ("order,value,unit\n1,-1.333,mm\n", "column 'unit'"),
        ("order,value,what\n1,-1.333,z2\n1,-1.333,angle\n", "column 'what'"),
        ("order,d1\n1,-1.333\n", "and so has each row"),
        ("z1 err d1 d2\n4 0.1 -1.3 -0.9\n", "not the error of just one"),
        ("order value err\n1 -1.3(1) 5\n", "an error of its own"),
        ("z1 order value\n4.0(1) 1 -1.333\n", "only a value can have an error"),
        ("3 1 -9\nz1 order value\n4 1 -1.333\n", "line 1 is a row"),
        ("3,1,-9\nz1 order value\n4,1,-1.333\n", "line 1 is a row"),
        ("z1,order,value\n4 1 -1,333\n", "line 2: the comma"),
        ('z1,order,value,note\n4,"1\n",-1.333,a\n', "line 2: a cell in quotes"),
        ("# z1 order value\n4 1 -1.333\n# x order value\n4 1 -1.333\n", "line 3: column 'x'"),
        ("# z1 order value\n4 1 -1.333\n# z3 m y\n4 1 -1.333\n", "line 3: column 'm'"),
        ("z1 order value\nm m\n4 1 -1.333\n", "line 2"),
        (",z4,z4\nz1,d1,d2\n4,-1.333,-0.926\n", "line 1 is an upper header"),
        ("z3,5,6\nz1,d1,d2\n4,-1.333,-0.926\n", "line 1 is an upper header"),
        (",x1e-3\nz1,d1\n4,-1.333\n", "line 1 is an upper header"),
        ("# values in units of 1e-3\nz1,d1\n4,-1.333\n", "a factor"),
        ("# z4 in deg\nz1,d1\n4,-0.333\n", "the model has rad"),
        ("# z3 = 5 pi\nz1,d1\n4,-1.333\n", "one number"),
        ("# z3 = 5 + 1\nz1,d1\n4,-1.333\n", "one number"),
        ("z1,d1\n4,-1.333\n# all at z3 = 6\n", "after the rows"),
        ("z1,d1 (z3=6)\n4,-1.333\n", "no unit"),
        ("z1,d1 (log10)\n4,-1.333\n", "no unit"),
        ("z1,d1,d2\n4,,\n", "no value"),
        ("order,value\n1,1/0\n", "line 2"),
        ('{"a": 1}', "not what `verifad expand"),
        ("z1,order,value\n4,1,1\n#DIV/0!,1,1\n", "line 3: z1"),
        ("z1,order,value\n4,1,\n", "line 2: value is empty"),
        ("z1,order,value\n4,1.5,1\n", "line 2: the order"),
        ("z1,order,value\n4,1,1e99999999999\n", "line 2: the decimal exponent"),
        ("z1,order,value,output\n4,1,1,z9\n", "line 2: the output 'z9'"),
    ],
)
def test_what_is_ambiguous_names_the_line_and_the_cause(cli, text, cause):
    status, _, err = check(cli, text)
    assert status == 2
    assert cause in err


@pytest.mark.parametrize(
    ("value", "options", "note"),
    [
        ("1.2345679012", "", "the sign is flipped"),
        ("-0.2057613169", "", "factorial 3! is missing"),
        ("0.2057613169", "", "flipped, and the factorial"),
        ("-1.2345679012", "--coefficients", "too large by the factorial"),
        ("-1.3", "", "rtol"),
        ("-1.2345679", "--rtol 1e-12", "rtol"),
    ],
)
def test_wrong_values(cli, value, options, note):
    status, out, _ = check(cli, f"order,value\n3,{value}\n", options)
    assert status == 1
    assert note in out


def test_digits_do_not_pass_through_float64(cli):
    row = "order,value,error\n1,-1." + "3" * 40
    status, out, _ = check(cli, row + ",1e-40\n")
    assert status == 0
    assert " 40.6 " in out
    status, out, _ = check(cli, row + ",1e-41\n")
    assert status == 1
    assert "stated error" in out


def test_a_vanishing_derivative_is_held_against_its_neighbours(cli):
    assert check(cli, "z1,order,value\n0,1,1.0-100\n0,3,1e-12\n")[0] == 0
    assert check(cli, "z1,order,value\n0,1,1e-3\n")[0] == 1


def test_a_point_without_a_solution_does_not_stop_the_rest(cli):
    status, out, _ = check(cli, TABLE + "9,1,1\n")
    assert status == 2
    assert out.count(" ok") == 2
    assert "not checked: the radius" in out


@pytest.mark.parametrize(
    ("name", "expected"), json.loads((DATA / "tables/expected.json").read_text()).items()
)
def test_tables_that_people_keep(cli, name, expected):
    assert cli("check", DATA / "tables" / name, *expected["options"])[0] in expected["exit"]


# Each has -4/3 at @, or a wrong value in its place.
FORMS = [
    ("z1 d1 d2\n4 @ -0.9259\n", ""),
    ("z1;chi_2;chi_1\n4;-25/27;@\n", ""),
    ("z1 z2 d1 d1_err d2 err2\n4 3 @ 1e-3 -0.92 0.01\n", ""),
    ("z1 d1 ± d2 ±\n4 @ 0.001 -0.92 0.01\n", ""),
    ("z1,d1,d2\n3,-0.75,\n4,@,-\n", ""),
    ("output order value\nz2, 1, @\n", ""),
    ("# z1 d1\n3,-0.75\n# z1,d1\n4 @\n", ""),
    ("n derivative\n1 @\n", ""),
    ("k coefficient\n2 -0.46296\n1 @\n", ""),
    ("order z2 z4\n1 @ -1/3\n", ""),
    ("order,value (z4),value (z2)\n1,-0.33333,@\n", ""),
    ("what,order,value\nz4,1,-0.33333\nz2,1,@\n", ""),
    ("# z4\n# order value\n1 -0.33333\n# z2\n1 @\n", ""),
    ("# z3 = 13\n# z1 order value\n5 1 -5/12\n# z3 = 5\n4 1 @\n", ""),
    ("order value\n1 @ ± 0.001\n", ""),
    ("order value ± error\n1 @ +/- 0.001\n", ""),
    ("order,value ± error\n1,(@ ± 0.001)e0\n", ""),
    ("order value\n1 @(1)e+00\n", ""),
    ("order value error (%)\n1 @ 0.5\n", ""),
    ("order,value,rel_err\n1,@,0.001\n", ""),
    ("order,value,error\n,,%\n1,@,0.5\n", ""),
    ("order,value,error\n1,@,0.5%\n", ""),
    ("order,value,error\n1,@,nan\n", ""),
    ("# z1 order value\n# [m] [-] [m]\n4 1 @\n", ""),
    ("z1 order value\n3 1 -0.75\n# the value at each order is good\n4 1 @\n", ""),
    ("order value z1\n1 -0.75 3\nz1 order value\n4 1 @\n", ""),
    ("     order   value\nz1\n4.0      1 @\n\n[1 rows x 2 columns]\n", ""),
    ('"","z1","order","value"\n"1",4,1,@\n', ""),
    ("| z1 | order | value |\n|---:|---:|---:|\n| 4 | 1 | @ |\n", ""),
    ("z1 & order & value \\\\\n\\hline\n4 & 1 & $@ \\times 10^{0}$ \\\\\n", ""),
    ('{{"z1", "order", "value"}, {4., 2, -9.259259`7.*^-1},\n {4., 1,\n @`5.}}', ""),
    ("{{4, 2, -25/27}, {4, 1, @}}", "--columns z1,order,value"),
    ("Run of today\n4 @ x\n", "--columns z1,d1 --columns note"),
    ("x,m,y\n4,1,@\n", "--columns z1,order,value"),
    (",order,value\nz1,,\n4,1,@\n", ""),
    ("z1 & d1 \\\\ \\hline\n4 & @×10⁰ \\\\ \\hline\n\\caption{Slopes}\n", ""),
    (",z1,order,value\n7,4,1,@\n", "--ignore 1"),
]


@pytest.mark.parametrize(("text", "options"), FORMS)
def test_each_form_is_read_and_judged(cli, text, options):
    status, out, err = check(cli, text.replace("@", "-1.3333"), options)
    assert status == 0, out + err
    status, out, err = check(cli, text.replace("@", "-1.4333"), options)
    assert (status, out.count("WRONG")) == (1, 1), out + err


@pytest.mark.parametrize("bad", ["NaN", "-inf", "Indeterminate", "*****", "#DIV/0!", "-nan(ind)"])
def test_a_nan_is_a_wrong_row(cli, bad):
    status, out, _ = check(cli, f"z1,order,value\n4,1,{bad}\n4,2,-0.926\n")
    assert (status, out.count("WRONG"), out.count(" ok")) == (1, 1, 1)


@pytest.mark.parametrize("value", ["0", "0.0", "0.00e+00", "-0.", "-0.32", "-0.334", "-3/10"])
def test_digits_that_are_not_right(cli, value):
    assert check(cli, f"order,z4\n1,{value}\n")[0] == 1


@settings(max_examples=15)
@given(digits=st.integers(1, 5), off=st.integers(-2, 2))
def test_the_last_printed_digit_decides(cli, digits, off):
    rounded = round(Fraction(-25, 27) * 10**digits) + off
    assert check(cli, f"order value\n2 {rounded}e-{digits}\n")[0] == bool(off)


def test_what_was_assumed_is_printed(cli):
    _, out, err = check(cli, "order,value,remark\n1,-1.333,new\n")
    assert out.startswith("Derivatives of polar by z1, assuming z1=4, z3=5 and the output z2\n")
    assert "remark" in err
    blocks = "# z3 = 13\n# z1 order value\n5 1 -5/12\n# z3 = 5\n4 1 -4/3\n"
    assert "another value" in check(cli, blocks, "--at z3=13")[2]


@pytest.mark.parametrize("title", ["T = 400 %sK", "p [%sPa]", "p in %sPa", "units: K, %sPa/K"])
def test_a_unit_in_a_title(cli, title):
    for prefix, status in (("", 0), ("k", 2)):
        Path("t.txt").write_text(f"# {title % prefix}\norder value [Pa/K]\n1 10288.1\n")
        assert cli("check t.txt --model saturation")[0] == status


@pytest.mark.parametrize("format", ["table", "csv", "json", "markdown", "latex"])
@pytest.mark.parametrize(
    "options", ["", "--wrt z1,z3", "--digits 30", "--backend richardson", "--precision mp20"]
)
def test_its_own_expand_files(cli, format, options):
    text = cli(f"expand --model polar --order 3 --format {format} {options}")[1]
    assert check(cli, text)[0] == 0
    assert check(cli, text.replace("1.333", "1.334"))[0] == 1


@pytest.mark.parametrize("format", ["table", "json", "markdown", "latex"])
@pytest.mark.parametrize("wrt", ["z3", "z1=1,z3=2"])
def test_an_expand_file_names_its_point(cli, format, wrt):
    text = cli(f"expand --model polar --order 2 --at z1=1/3,z3=7 --wrt {wrt} --format {format}")[1]
    assert check(cli, text)[0] == 0


@pytest.mark.parametrize("precision", ["float64", "float32", "mp30", "ball30"])
def test_its_own_scans(cli, precision):
    if "ball" in precision:
        pytest.importorskip("flint")
    cli(f"scan --model polar --at z1=0:6:10 --order 4 --precision {precision} --out s.csv")
    text = Path("s.csv").read_text()
    status, out, err = check(cli, text)
    assert (status, "0 of 80 values" in out, "lines: 10, 11" in err) == (0, True, True)
    assert check(cli, text.replace("-1.333", "-1.334"))[0] == 1


def test_complex_values(cli):
    Path("m.py").write_text("import verifad as vf\ndef f(x): return vf.exp(1j * x)\n")
    for value, status in (
        ("-0.8415+0.5403j", 0),
        ("-0.8415 + 0.5403*I", 0),
        ("-0.8415-0.5403i", 1),
    ):
        Path("t.csv").write_text(f"x,order,value\n1,1,{value}\n")
        assert cli("check t.csv --model m.py:f")[0] == status


@pytest.mark.parametrize(
    ("remark", "value"),
    [
        *((f"# {text}", "-0.57735") for text in ("z3: 6", "Z3=6", '{"z3": 6}', "z3 [m] -> 6")),
        (r"\caption{At $z_3 = 6$}", "-0.57735"),
        ("# derivatives of z4", "-0.25"),
        ("z4, z3 = 5", "-0.25"),
        ("# wrt = z3", "1.25"),
        ("# Derivatives with respect to z3", "1.25"),
    ],
)
def test_what_a_remark_says_is_used(cli, remark, value):
    assert check(cli, f"{remark}\nz1 d1\n3 {value}\n")[0] == 0
    assert check(cli, f"{remark}\nz1 d1\n3 -0.75\n")[0] == 1


def test_other_remarks(cli):
    assert check(cli, "# Taylor coefficients\nz1 d2\n4 -0.46296\n")[0] == 0
    assert check(cli, "z1 d1\n3 -0.57735 # z3 = 6\n")[0] == 0
    assert "remarks on lines: 1" in check(cli, "# halved\nz1 d1\n3 -0.75\n")[2]
    assert "was z1 rounded?" in check(cli, "z1 d1\n1.33333 -0.276686\n")[1]


def test_a_title_may_give_the_range_of_a_column(cli):
    assert check(cli, "# z1 = 3 - 4\nz1 d1\n3 -0.75\n")[0] == 0


def test_outputs_that_are_numbered(cli):
    Path("m.py").write_text("def f(x=1): return x**3, 1 / x")
    cli("scan --model m.py:f --at x=1:2:3 --order 2 --out s.csv")
    Path("e.csv").write_text(cli("expand --model m.py:f --order 2 --format csv")[1])
    Path("t.csv").write_text("# run 1\nx,d1\n2,12\n")
    assert [cli(f"check {name}.csv --model m.py:f")[0] for name in "set"] == [0, 0, 0]


@pytest.mark.parametrize("comments", ["# ", ""])
@pytest.mark.parametrize(
    ("between_names", "delimiter"),
    [(" ", ","), (" ", ", "), (" ", ";"), (",", " "), (", ", "\t"), ("\t", ",")],
)
def test_a_header_with_another_separator_than_the_rows(cli, between_names, delimiter, comments):
    header = between_names.join(["z1", "order", "value"])
    rows = [[4, 1, -4 / 3], [4, 2, -25 / 26]]
    np.savetxt("t.csv", rows, delimiter=delimiter, header=header, comments=comments)
    status, out, _ = cli("check t.csv --model polar")
    assert (status, ["WRONG" in line for line in out.splitlines()[3:-1]]) == (1, [False, True])
