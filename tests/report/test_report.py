import csv
import json
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest
from helpers import DATA, plugin

import verifad as vf
from verifad.report import figures

QUICK = "report --model polar --order 3 --backend ad --backend dd3 --out out"


def contents(folder):
    return {
        str(path.relative_to(folder)): path.read_bytes()
        for path in Path(folder).rglob("*")
        if path.is_file()
    }


@pytest.mark.parametrize(
    "name",
    [
        "polar",
        *(pytest.param(n, marks=pytest.mark.slow) for n in ("lsm", "njl", "pqm", "saturation")),
    ],
)
def test_the_default_report(cli, name):
    status, out, err = cli(f"report --model {name}")
    assert (status, err) == (0, "")
    assert len(out.splitlines()) < 24
    files = contents(f"reports/{name}")
    report = json.loads(files["report.json"])
    assert report["ok"]
    assert set(report["files"]) == set(files)
    groups = {}
    for row in report["rows"]:
        assert None not in (row["value"], row["truncation"], row["rounding"])
        groups.setdefault((str(row["at"]), row["output"], row["backend"]), []).append(row["order"])
    assert len({backend for _, _, backend in groups}) == 6
    assert all(orders == list(range(1, 23)) for orders in groups.values())
    page = files["report.html"].decode()
    assert not re.search(r'(src|href)="(?!data:)', page)
    assert page.count("<img") == sum(name.endswith(".svg") for name in files) >= 3
    assert page.count("MISPRINT") == 2 * (name == "polar")
    assert "Missing sections" not in page
    assert page.count("Figure 4.") == 2 * (name == "lsm")  # its caption, and the image's text


def test_two_runs_give_the_same_json(cli):
    reports = []
    for _ in range(2):
        cli(QUICK)
        reports.append(json.loads(Path("out/report.json").read_text()) | {"timings": None})
    assert reports[0] == reports[1]


def test_the_step_can_be_studied_at_any_order(cli):
    cli("report --model polar --order 9 --backend dd3 --step-order 9 --out out")
    [sweep] = json.loads(Path("out/report.json").read_text())["steps"]
    assert sweep["order"] == 9
    assert sweep["rounding"][0] > sweep["truncation"][0]
    assert sweep["rounding"][-1] < sweep["truncation"][-1]
    assert sweep["best"] / 4 <= sweep["chosen"] <= sweep["best"] * 4


@pytest.mark.slow
@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt, 130), (RuntimeError, 3)])
def test_a_run_that_stops_leaves_the_last_report_whole(cli, monkeypatch, error, status):
    cli(QUICK)
    before = contents("out")

    def stop(figure):
        raise error

    monkeypatch.setattr(figures, "data", stop)
    assert cli(QUICK, "--order", 2)[0] == status
    assert contents("out") == before


def test_only_its_own_files_are_replaced(cli):
    cli(QUICK)
    for name in ("out/notes.txt", "out/figures/mine.svg"):
        Path(name).write_text("mine")
    cli("report --model polar --order 2 --backend ad --out out")
    files = contents("out")
    assert files["notes.txt"] == files["figures/mine.svg"] == b"mine"
    assert "figures/steps-1.svg" not in files
    for name in ("report.md", "report.json", "figures/digits.svg"):
        foreign = Path(Path(name).suffix[1:], name)
        foreign.parent.mkdir(parents=True)
        foreign.write_text("mine")
        assert cli(QUICK, "--out", foreign.parts[0])[0] == 2
        assert contents(foreign.parts[0]) == {name: b"mine"}


def test_a_report_in_format_1_is_recognised(cli):
    shutil.copytree(DATA / "format1/report", "out")
    stored = json.loads(Path("out/report.json").read_text())
    assert cli(QUICK)[0] == 0
    fresh = json.loads(Path("out/report.json").read_text())
    assert set(fresh) >= set(stored)
    assert set(fresh["rows"][0]) >= set(stored["rows"][0])


def test_names_stay_text(cli, registry):
    odd = ["<script>", "a|b", "$x$"]
    model = vf.Model(
        "../<script>",
        lambda **inputs: dict.fromkeys(odd, vf.exp(inputs["=$t$"])),
        wrt="=$t$",
        points=[{"=$t$": 1}],
    )
    registry.add(plugin(verifad_models=lambda: [model]), "test")
    assert cli("report --order 2 --backend ad --model ../<script>")[0] == 0
    [folder] = Path("reports").iterdir()
    files = {name: data.decode() for name, data in contents(folder).items()}
    assert "<script>" not in files["report.html"] + files["report.md"]
    assert all(text in files["report.html"] for text in ("&lt;script&gt;", "a|b", "$x$"))
    assert all(text in files["report.md"] for text in ("&lt;script&gt;", r"a\|b", r"\$x\$"))
    assert "=$t$=1" in "".join(ElementTree.fromstring(files["figures/digits.svg"]).itertext())
    assert next(csv.DictReader(files["figures/digits.csv"].splitlines()))["panel"] == "'=$t$=1"
    assert {row["output"] for row in json.loads(files["report.json"])["rows"]} == set(odd)


def test_a_failing_section_does_not_cost_the_report(cli, registry):
    registry.add(plugin(verifad_report_sections=lambda context: 1 / 0), "faulty")
    status, _, err = cli(QUICK)
    assert status == 0
    assert "faulty" in err
    assert "ZeroDivisionError" in Path("out/report.md").read_text()
