"""Scan files that other programs have saved, for `plot`, `scan --resume` and `check`."""

import csv
import io
import math
from pathlib import Path

import numpy as np
import pytest

from verifad.cli import main
from verifad.errors import InputError
from verifad.scan import layout, reading
from verifad.tables import tag

SCAN = "scan --model polar --at z1=-1.5:7.5:7,z3=6.5 --wrt z3 --order 1 --chunk 2 --out"
Z1 = np.array([-1.5, 0, 1.5, 3, 4.5, 6, 7.5])  # The last point fails.


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "s.csv"
    assert main([*SCAN.split(), str(path)]) == 0
    return list(csv.reader(path.read_text().splitlines()))


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def undescribed(table):
    """As the releases before the description wrote it."""
    return [[*row[:-1], row[-1].partition(":")[0]] for row in table]


def text(table, **dialect):
    file = io.StringIO()
    csv.writer(file, **{"lineterminator": "\n"} | dialect).writerows(table)
    return file.getvalue()


def added(table, place, title, cell=str):
    cells = [title, *map(cell, range(len(table) - 1))]
    return [[*row[:place], own, *row[place:]] for row, own in zip(table, cells, strict=True)]


def without(table, *names):
    return [
        [x for x, name in zip(row, table[0], strict=True) if name not in names] for row in table
    ]


def edited(table, line, name, cell):
    table = [list(row) for row in table]
    table[line - 1][table[0].index(name)] = cell
    return table


def drawn(content, **choice):
    Path("s.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    rows = reading.read(Path("s.csv"), choice := reading.Choice(**choice))
    return rows, layout.axes_of(rows, choice.against)


def assert_is_the_slope(content, count=7, **choice):
    rows, axes = drawn(content, columns=["z2_1"], **choice)
    [x] = axes.values()
    assert sorted(x) == Z1[:count].tolist()
    assert rows.failed.tolist() == (x > 6.5).tolist()
    fine = ~rows.failed
    slope = 6.5 / np.sqrt(6.5**2 - x[fine] ** 2)
    [column] = rows.columns.values()
    assert column.values[fine] == pytest.approx(slope, rel=1e-14)


FORMS = {
    "index": lambda t: text(added(t, 0, "")),
    "two indices": lambda t: text(added(added(t, 0, "Unnamed: 0"), 0, "")),
    "R twice": lambda t: text(added(added(t, 0, "X"), 0, ""), quoting=csv.QUOTE_ALL),
    "R's table": lambda t: text([t[0], *added(t, 0, "")[1:]], delimiter="\t"),
    "remarks first": lambda t: text(added(t, 0, "note", lambda _: "see, also")),
    "column in the middle": lambda t: text(added(t, 4, "ratio")),
    "column last": lambda t: text(added(t, 9, "note", lambda _: "two\nlines")),
    "reversed columns": lambda t: text([row[::-1] for row in t]),
    "semicolons": lambda t: text(t, delimiter=";").replace(".", ","),
    "quoted commas": lambda t: text([[x.replace(".", ",") for x in row] for row in t]),
    "spaces": lambda t: text(t, delimiter=" ", quoting=csv.QUOTE_ALL),
    "titles": lambda t: "sep=,\nRun of z2_1,,\n,,\n# on Monday\n" + text(t),
    "commented header": lambda t: "# " + " ".join(t[0]) + "\n" + text(t[1:]),
    "blank rows": lambda t: text(t).replace("\n", "\n \n,,\n"),
    "padded": lambda t: text([[f" {x} " for x in row] for row in t]),
    "trailing separators": lambda t: text(t).replace("\n", ",\n"),
    "capitals": lambda t: text([[x.upper() for x in t[0]], *t[1:]]).replace(",ok,", ",OK,"),
    "inputs as floats": lambda t: text(t).replace("\n3,", "\n3.0,"),
    "no last line end": lambda t: text(t).rstrip(),
    "old Mac": lambda t: text(t, lineterminator="\r"),
    "UTF-16": lambda t: text(t, delimiter="\t", lineterminator="\r\n").encode("utf-16"),
}


@pytest.mark.parametrize("is_described", [True, False])
@pytest.mark.parametrize("form", FORMS)
def test_a_saved_scan_gives_the_same_curve(whole, form, is_described):
    assert_is_the_slope(FORMS[form](whole if is_described else undescribed(whole)))


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_scan_is_completed_in_its_own_form(cli, whole, form):
    content = FORMS[form](whole[:5])
    before = content if isinstance(content, bytes) else content.encode()
    Path("s.csv").write_bytes(before)
    assert cli(SCAN, "s.csv", "--resume")[:2] == (0, "s.csv: 7 points, of which 1 failed\n")
    after = Path("s.csv").read_bytes()
    assert after.startswith(before.removesuffix(b" \n,,\n"))
    assert_is_the_slope(after)


@pytest.mark.parametrize(
    "dropped", [["z3"], ["status"], ["scan"], ["z2_0", "status", "right_digits", "scan"]]
)
def test_dropped_columns_and_sorted_rows(whole, dropped):
    assert_is_the_slope(text(without([whole[0], *whole[:0:-1]], *dropped)))


def test_round_trips_through_pandas(cli, whole):
    pandas = pytest.importorskip("pandas")
    frame = pandas.read_csv(io.StringIO(text(whole)))
    assert list(frame) == [
        "z1",
        "z3",
        "status",
        "z2_0",
        "z2_1",
        "z4_0",
        "z4_1",
        "right_digits",
        "scan",
    ]
    frame = pandas.read_csv(io.StringIO(frame[frame.z1 < 4].sort_values("z2_0").to_csv()))
    frame.insert(1, "chi", frame.z2_1 * 2)
    assert_is_the_slope(frame.to_csv(), count=4)
    assert drawn(frame.to_csv())[0].description.wrt == {"z3": "1"}
    status, out, err = cli("check s.csv --model polar")
    assert (status, "by z3" in out, "0 of 16 values" in out, "scan: chi" in err) == (0, *[True] * 3)


def test_an_added_input_is_not_guessed_at(whole):
    old = text(added(undescribed(whole), 0, "run"))
    with pytest.raises(InputError, match="run and z1 vary together"):
        drawn(old)
    assert_is_the_slope(old, against=["z1"])
    assert_is_the_slope(text(added(whole, 0, "run")))
    assert drawn(old, against=["run"])[1]["run"].tolist() == list(range(7))


@pytest.mark.parametrize("is_described", [True, False])
def test_an_added_column_is_no_derivative(whole, is_described):
    table = added(whole if is_described else undescribed(whole), 5, "chi_2")[:-1]
    columns = drawn(text(table), columns=["chi_2", "z4_1"])[0].columns
    assert [x.coefficient for x in columns.values()] == [None, ("z4", 1)]


def other_wrt(table):
    return [[*row[:-1], row[-1].replace("wrt(z3)", "wrt(z1)")] for row in table[1:]]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: without(t, "z1"), "the scan varies z1, but its column is missing"),
        (lambda t: edited(t, 3, "z2_1", "#REF!"), "line 3: z2_1 is '#REF!', not a number"),
        (lambda t: edited(t, 3, "z1", ""), "line 3: z1 is empty"),
        (lambda t: edited(t, 3, "z1", "3"), "z2_0 has two values at z1 = 3"),
        (lambda t: edited(t, 3, "z1", "1,234"), "line 3 has 1,234"),
        (lambda t: [*t[:2], t[2][1:], *t[3:]], "line 3 has 8 cells"),
        (lambda t: t + other_wrt(t), "lines 2 and 9 are of scans with other --wrt"),
        (lambda t: added(t, 0, "z1"), "'z1' appears twice"),
        (lambda t: t[1:], "line 1 is a row, but no header"),
        (lambda t: t[:1], "there are no rows"),
    ],
)
def test_what_cannot_be_plotted_names_its_cause(whole, change, cause):
    with pytest.raises(InputError, match=cause):
        drawn(text(change(whole)))


def test_an_open_quote_swallows_no_rows(whole):
    with pytest.raises(InputError, match="never closed"):
        drawn(text(added(whole, 9, "note")).replace(",2\n", ',"2\n'))


def test_a_row_whose_status_was_changed_is_pointed_out(whole):
    with pytest.warns(UserWarning, match="line 3 has numbers, but counts as failed"):
        assert drawn(text(edited(whole, 3, "status", "odd")))[0].failed.sum() == 2


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: text(without(t, "z4_0")), "lacks the column 'z4_0'"),
        (lambda t: text([t[0], *t[2:]]), "line 2 has z1 = 0, where the scan's next row has -1.5"),
        (lambda t: text(edited(t, 3, "z2_0", "6.5")), "line 3: its digits"),
        (lambda t: text(edited(t, 3, "z2_0", "n/a")), "line 3: z2_0 is 'n/a'"),
        (lambda t: text(edited(t, 3, "status", "odd")), "line 3 has numbers, but its status"),
        (lambda t: text(t) + "Go on tomorrow", "line 6 has 1 cells"),
        (lambda t: text(added(t, 0, "note")) + "mine,4.5,6.5", "line 6 has 3 cells"),
        (lambda t: text(t).replace("v3-", "v9-"), "format 9"),
        (lambda t: "a,b\n1,2", "no file of `verifad scan`"),
        (lambda t: "PK\3\4", "workbook"),
    ],
)
def test_what_cannot_be_resumed_is_left_as_it_is(cli, whole, change, cause):
    Path("s.csv").write_bytes(before := change(whole[:5]).encode())
    status, _, err = cli(SCAN, "s.csv", "--resume")
    assert (status, Path("s.csv").read_bytes()) == (2, before)
    assert cause in err


@pytest.mark.parametrize("lost", [2, 42, 46, 66])
def test_a_cut_in_the_first_tag(cli, whole, lost):
    Path("s.csv").write_text(text(whole[:2])[:-lost])
    assert (cli(SCAN, "s.csv", "--resume")[0], Path("s.csv").read_text()) == (0, text(whole))


def test_a_cut_after_a_minus_sign(cli, whole):
    Path("s.csv").write_text(text(whole[:1]) + "-")
    assert (cli(SCAN, "s.csv", "--resume")[0], Path("s.csv").read_text()) == (0, text(whole))


def test_a_cut_in_the_last_tag_loses_no_label(whole):
    assert drawn(text(whole)[:-12])[0].description.wrt == {"z3": "1"}


def test_a_scan_without_a_description_goes_on_without(cli, whole):
    Path("s.csv").write_text(text(undescribed(whole[:4])))
    assert cli(SCAN, "s.csv", "--resume")[0] == 0
    assert Path("s.csv").read_text() == text(undescribed(whole))


def test_check_takes_the_settings_from_the_scan(cli, whole):
    Path("s.csv").write_text(text(without(whole[:2], "z3", "status")))
    status, out, _ = cli("check s.csv --model polar")
    assert (status, f"{math.sqrt(40):.12f}"[:12] in out) == (0, True)
    assert "made with --wrt z3" in cli("check s.csv --model polar --wrt z1")[2]
    assert "made at z3=6.5" in cli("check s.csv --model polar --at z3=7")[2]
    Path("s.csv").write_text(text(without(whole, "z1")))
    assert "varies z1, but its column is missing" in cli("check s.csv --model polar")[2]


def test_check_takes_the_preset_from_the_scan(cli):
    cli("scan --model lsm --preset sigma600 --at T=100 --order 0 --out s.csv")
    assert cli("check s.csv --model lsm")[0] == 0
    assert "--preset sigma600" in cli("check s.csv --model lsm --preset sigma800")[2]


def test_any_name_survives_in_a_cell_that_needs_no_quotes():
    odd = 'a, "b";\t(c):[d]=é|&#+-'
    words = tag.Description({odd: "-1/3"}, {odd: "", "x": "1e+20"}, (odd,), {odd: odd}, odd)
    cell = f"v3-{'0' * 12}-{'1' * 12}{words.text()}"
    assert tag.described(cell) == words
    assert cell.isascii()
    assert not set(cell) & set(',;"\t |&#')


def test_many_outputs_leave_the_cell_short():
    words = tag.Description({"x": "1"}, {"x": ""}, tuple(map(str, range(10_000))))
    assert words.text() == ":wrt(x):in(x):out()"
