"""What a figure shows, on scan files that are written here from closed forms."""

import itertools
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.mathtext import MathTextParser
from matplotlib.ticker import Formatter

from verifad import PrecisionWarning
from verifad.scan import labels, layout, plot, reading, units
from verifad.scan.roles import Coefficient
from verifad.tables.tag import Description

UNITS = {"T": "MeV", "mu": "MeV", "omega": "MeV^4"}
WORDS = Description({"mu": "1"}, {"T": "", "mu": "0"}, ("omega",), UNITS)
X = np.linspace(1, 2, 50)


@pytest.fixture(autouse=True)
def _styled(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with plot.styled():
        yield


def rows_of(columns, words=WORDS, /, **choice):
    cell = f"v3-{'0' * 12}-{'0' * 12}{words.text()}"
    table = zip(*(np.ravel(values).tolist() for values in columns.values()), strict=True)
    lines = [[*columns, "scan"], *([*map(str, row), cell] for row in table)]
    Path("s.csv").write_text("".join(",".join(line) + "\n" for line in lines))
    return reading.read(Path("s.csv"), reading.Choice(**choice))


def figure(columns, log=False):
    rows = rows_of(columns)
    return plot.figure_of(rows, layout.axes_of(rows, ()), log)


def ticks_of(axis):
    """The labelled ones in view, each with the number that its label says."""
    formatter, (low, high) = axis.get_major_formatter(), axis.get_view_interval()
    places = axis.get_majorticklocs()
    texts = formatter.format_ticks(places)
    factor = number(formatter.get_offset() or "1")
    pairs = zip(places, texts, strict=True)
    return [(x, number(text) * factor) for x, text in pairs if low <= x <= high and text]


def number(text):
    for mark in ("$", r"\mathdefault", "{", "}"):
        text = text.replace(mark, "")
    size, _, power = text.replace(Formatter.fix_minus("-"), "-").partition("10^")
    return float(size.removesuffix(r"\times") or 1) * 10.0 ** int(power or 0)


@pytest.mark.parametrize(
    ("low", "high"),
    [(5.1e9, 7.7e9), (1, 1 + 1e-9), (3, 3), (0.11, 0.99), (0.9, 11), (2e-9, 9e-8), (1e-270, 1e190)],
)
@pytest.mark.parametrize("is_map", [False, True])
def test_a_logarithmic_scale_has_true_ticks(low, high, is_map):
    inputs = {"T": [1, 1, 2, 2], "mu": [0, 1, 0, 1]} if is_map else {"T": [1, 2, 3, 4]}
    shown = figure(inputs | {"omega_0": -np.geomspace(low, high, 4)}, log=True)
    places, said = np.transpose(ticks_of(shown.axes[-1].yaxis))
    assert 2 <= len(set(said)) == len(places) <= 8
    assert said == pytest.approx(places, rel=1e-12, abs=0)
    assert shown.axes[-1].get_yscale() == "log"


def test_no_line_crosses_a_change_of_sign():
    values = X - 1.5
    values[[3, 10]] = 1, 0
    shown = figure({"T": X, "omega_0": values}, log=True)
    lines = {line.get_label(): line for line in shown.axes[0].lines}
    for name, sign, style in (("positive", 1, "-"), ("negative", -1, "--")):
        expected = np.where(sign * values > 0, abs(values), np.nan)
        assert lines[name].get_ydata() == pytest.approx(expected, nan_ok=True)
        assert lines[name].get_linestyle() == style
    assert np.flatnonzero(lines["positive"].get_markevery()).tolist() == [3]
    assert lines["zero"].get_xdata().tolist() == [X[10]]
    assert shown.axes[0].get_ylabel() == r"|$\omega$| [MeV⁴]"
    assert [text.get_text() for text in shown.legends[0].texts] == ["positive", "negative", "zero"]


def test_what_is_too_small_for_the_scale_is_not_called_zero():
    shown = figure({"T": [1, 2, 3], "omega_0": ["1e-900", "1e-3", "1"]}, log=True)
    assert [text.get_text() for text in shown.legends[0].texts] == ["zero, or far below the scale"]


def test_a_logarithmic_map_hatches_what_is_negative():
    T, mu = np.meshgrid([1, 2, 3, 4], [0, 1, 2])
    values = (T - 2.5) * (mu - 0.5)
    axes = figure({"T": T, "mu": mu, "omega_0": values}, log=True).axes[0]
    assert axes.collections[0].get_array().tolist() == abs(values).tolist()
    inside = axes.patches[0].get_path().contains_points(np.c_[T.ravel(), mu.ravel()])
    assert inside.tolist() == (values < 0).ravel().tolist()
    axes, bar = figure({"T": T, "mu": mu, "omega_0": -T}, log=True).axes
    assert (list(axes.patches), bar.get_ylabel()) == ([], r"−$\omega$ [MeV⁴]")


def test_the_default_leaves_out_what_is_zero_throughout():
    columns = {"T": [1, 2]} | {f"omega_{k}": ["-0.0e+10", "0"] for k in range(8)}
    assert list(rows_of(columns).columns) == ["omega_0", "omega_1", "omega_2", "omega_3"]
    columns |= {f"omega_{k}": [1, 2] for k in (0, 4, 6, 7)} | {"omega_2": ["0", "0+1e-900j"]}
    assert list(rows_of(columns).columns) == ["omega_0", "omega_2", "omega_4", "omega_6"]
    assert list(rows_of(columns, at={"T": 1}).columns)[1] == "omega_4"


def test_rounding_errors_are_not_drawn_as_results():
    series = [[1, 2], [1e-16, 0], [-0.5, -1], [3e-17, -2e-17], [0.04, 0.08], [-1e-18, 1e-19]]
    columns = {"T": [1, 2], "right_digits": [14, 14]}
    columns |= {f"omega_{k}": values for k, values in enumerate(series)}
    assert list(rows_of(columns).columns) == ["omega_0", "omega_2", "omega_4"]
    with pytest.warns(PrecisionWarning, match="^omega_3 cannot be told from 0"):
        rows_of(columns, columns=["omega_2", "omega_3"])
    assert "omega_3" in rows_of(columns | {"right_digits": [30, 30]}).columns


def test_the_labels_of_a_real_scan(cli):
    cli("scan --model saturation --at T=300:310:2,Tc=500 --order 2 --out s.csv")
    rows = reading.read(Path("s.csv"), reading.Choice(["p_2"]))
    shown = plot.figure_of(rows, layout.axes_of(rows, ()), log=False)
    assert shown.axes[0].get_xlabel() == "$T$ [K]"
    assert shown.axes[0].get_ylabel() == r"(1/2!) $\partial^{2} p /\partial T^{2}$ [Pa K⁻²]"
    assert shown.get_suptitle() == "Tc = 500 K"


def label(output, order, wrt, own_units=UNITS):
    column = reading.Column(X, 0, False, Coefficient(output, order))
    return labels.of_column("", column, Description(wrt, units=own_units))


def test_a_direction():
    wrt = {"T": "1", "mu": "-1/2"}
    assert label("omega", 1, wrt) == (r"$\partial_{\mathbf{v}} \omega$", "[MeV³]")
    assert label("omega", 1, wrt, UNITS | {"T": "K"}).unit == ""
    assert labels.settings({}, Description(wrt, {"mu": "-5"}, units=UNITS)) == [
        r"$\mu$ = −5 MeV",
        r"$\partial_{\mathbf{v}}$ = $\partial/\partial T$ − 1/2 $\partial/\partial \mu$",
    ]


@pytest.mark.parametrize(
    ("top", "bottom", "order", "unit"),
    [
        ("MeV^4", "MeV", 6, "MeV⁻²"),
        ("M☉", "1/M☉^2", 2, "M☉⁵"),
        ("J/(mol K)", "K", 1, "J mol⁻¹ K⁻²"),
        ("kg*m**2", "m/s", 2, "kg s²"),
        ("J/mol K", "K", 1, "(J/mol K) K⁻¹"),
        ("MeV", "10^3 GeV", 2, "MeV (10³ GeV)⁻²"),
        ("m^0.5", "m", 1, "(m^0.5) m⁻¹"),
    ],
)
def test_units(top, bottom, order, unit):
    assert units.per(top, bottom, order) == unit


@pytest.mark.parametrize("name", [r"$\nope$", "a$\\", "x_{1}^2 %"])
def test_names_stay_text(name):
    text = " ".join(label(name, 1, {name: "1"}, {name: name}))
    glyphs = MathTextParser("path").parse(text).glyphs
    assert f"∂({name})/∂({name})" in "".join(chr(glyph[2]) for glyph in glyphs)


@pytest.mark.parametrize(("name", "column"), [("format1/scan", "z2_1"), ("format2/lsm", "omega_1")])
def test_an_old_scan_is_labelled_with_what_is_known(name, column):
    def said(**choice):
        rows = reading.read(DATA / f"{name}.csv", reading.Choice([column], **choice))
        return labels.of_column(column, rows.columns[column], rows.description)

    output = labels.symbol(column[:-2])
    assert said() == (f"${output} {{}}^{{(1)}}$", "")
    assert said(wrt={"y": "1"}) == (rf"$\partial {output} /\partial y$", "")


def test_wrt_is_asked_for_and_never_overrides_the_file(cli):
    rows_of({"T": X, "omega_1": X})
    assert "made with --wrt mu" in cli("plot s.csv --wrt T --out f.svg")[2]
    shutil.copy(DATA / "format2/lsm.csv", "s.csv")
    assert "pass the scan's --wrt" in cli("plot s.csv --columns omega_0 --out f.svg")[2]


@pytest.mark.slow
@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("is_map", [False, True])
@pytest.mark.parametrize("count", [1, 4])
def test_no_text_overlaps_or_leaves_the_page(log, is_map, count):
    T, mu = np.meshgrid(-1000 - np.linspace(0, 1e-3, 9), [0, 1, 2] if is_map else [0])
    name, fixed = "isothermal_compressibility", {f"g{k}": "1.234567" for k in range(12)}
    words = Description({"T": "1"}, {"T": "", "mu": ""} | fixed, (name,), UNITS | {name: "m^3/mol"})
    values = {f"{name}_{k + 10}": (T + 1000.0004 + k) * 1e9 for k in range(count)}
    rows = rows_of({"T": T, "mu": mu} | values, words)
    shown = plot.figure_of(rows, layout.axes_of(rows, ()), log)
    plot.fit_text(shown)
    FigureCanvasAgg(shown).draw()
    texts = [*shown.texts, *shown.legends]
    for axis in (axis for axes in shown.axes for axis in (axes.xaxis, axes.yaxis)):
        low, high = axis.get_view_interval()
        pairs = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=False)
        own = [text for place, text in pairs if low <= place <= high]
        assert len(own) >= 2 or not axis.label.get_text()
        texts += [text for text in (*own, axis.label, axis.offsetText) if text.get_text()]
    boxes = [text.get_window_extent() for text in texts]
    pairs = itertools.combinations(zip(texts, boxes, strict=True), 2)
    assert [(a, b) for (a, first), (b, second) in pairs if first.overlaps(second)] == []
    assert all(shown.bbox.contains(*corner) for box in boxes for corner in box.corners())


def test_a_single_output_goes_by_the_name_of_its_function(cli):
    Path("m.py").write_text("def mu(T): return T**3")
    cli("scan --model m.py:mu --at T=1:2:3 --order 1 --out own.csv")
    rows = reading.read(Path("own.csv"), reading.Choice())
    shown = plot.figure_of(rows, layout.axes_of(rows, ()), False)
    assert [axes.get_ylabel() for axes in shown.axes] == [r"$\mu$", r"$\partial \mu /\partial T$"]


@pytest.mark.parametrize("kept", [[0, 1, 2, 7, 8, 9], [0, 1, 2, 4, 5], [0, 6, 7, 8]])
def test_nothing_is_drawn_where_rows_were_taken_out(kept):
    [line] = figure({"T": kept, "omega_0": np.add(kept, 1)}).axes[0].lines
    x, y = line.get_xdata(), line.get_ydata()
    assert set(np.diff(x)[np.isfinite(y[1:] + y[:-1])]) == {1}
    T, mu = np.meshgrid(kept, [0, 1])
    mesh = figure({"T": T, "mu": mu, "omega_0": T + 1}).axes[0].collections[0]
    edges, is_drawn = mesh.get_coordinates()[0, :, 0], np.isfinite(mesh.get_array().data[0])
    assert edges[1:][is_drawn].tolist() == [place + 0.5 for place in kept[:-1]] + [kept[-1] + 0.5]
    assert edges[:-1][is_drawn].tolist()[1:] == [place - 0.5 for place in kept[1:]]


def test_uneven_steps_are_no_gaps():
    [line] = figure({"T": 10.0 ** np.arange(6), "omega_0": np.arange(1, 7)}).axes[0].lines
    assert line.get_ydata().tolist() == [1, 2, 3, 4, 5, 6]


def test_a_logarithmic_scale_holds_what_floats_hold():
    shown = figure({"T": [1, 2, 3], "omega_0": [1e-260, 1, 1e260]}, log=True)
    assert np.log10(shown.axes[0].lines[0].get_ydata()) == pytest.approx([-260, 0, 260])


def test_complex_cells_as_pandas_writes_them():
    Path("eu.csv").write_text("T;status;f_0\n0,5;ok;0.25j\n1,5;ok;(1.5-2e-05j)\n2,5;ok;-1e-05j\n")
    rows = reading.read(Path("eu.csv"), reading.Choice())
    assert rows.inputs["T"].tolist() == [0.5, 1.5, 2.5]
    assert rows.columns["f_0"].values == pytest.approx([0.25j, 1.5 - 2e-5j, -1e-5j])
