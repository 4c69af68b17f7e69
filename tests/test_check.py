"""Auditing users' tables. At (4, 5), z2 has the derivatives -4/3, -25/27 and -100/81 by z1."""

from pathlib import Path

import pytest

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
        ("z1,order,value\n4,1,NaN\n", "line 2: value is 'NaN'"),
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
