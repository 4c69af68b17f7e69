"""The examples in the README and the docs run, and their links lead somewhere."""

import doctest
import re
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
LOOSELY = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def blocks(page, *languages):
    return re.findall(
        rf"```(?:{'|'.join(languages)})\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL
    )


def pages_with(pattern):
    found = [page for page in PAGES if re.search(pattern, page.read_text(encoding="utf-8"))]
    marks = {"gallery.md": [pytest.mark.slow]}
    cases = [pytest.param(page, id=page.name, marks=marks.get(page.name, [])) for page in found]
    return pytest.mark.parametrize("page", cases)


def session_of(page, *languages):
    """Skips the test if the blocks that it runs need a package that is not there."""
    if page.name == "proofs.md":
        pytest.importorskip("flint")
    if re.search("(import|from) scipy", "".join(blocks(page, *languages))):
        pytest.importorskip("scipy")
    text = "\n".join(blocks(page, "pycon"))
    return doctest.DocTestParser().get_doctest(text, {}, page.name, None, 0)


class Checker(doctest.OutputChecker):
    """A measured count of digits differs a little from one processor to the next."""

    def check_output(self, want, got, optionflags):
        shown, found = (re.search(r"(\d+) right digits", text) for text in (want, got))
        if shown and found and abs(int(shown[1]) - int(found[1])) <= 1:
            got = got.replace(found[0], shown[0])
        return super().check_output(want, got, optionflags)


@pages_with("```pycon")
def test_examples(page):
    messages, runner = [], doctest.DocTestRunner(Checker(), optionflags=doctest.ELLIPSIS)
    outcome = runner.run(session_of(page, "pycon"), out=messages.append)
    assert not outcome.failed, "".join(messages)


@pytest.mark.slow
@pages_with(r"\n(\$ )?verifad ")
def test_commands(page, cli):
    """A block that starts with `# name` is a file. A `console` block shows what is printed."""
    session = session_of(page, "pycon", "python")
    if page.name == "README.md":  # It tells the reader to save the function and its imports.
        sources = (example.source for example in session.examples)
        Path("gas.py").write_text("".join(x for x in sources if re.match("import|from|def", x)))
    for text in blocks(page, "python", "text"):
        name, _, content = text.partition("\n")
        Path(name.removeprefix("# ")).write_text(content)
    for text in blocks(page, "console"):
        command, _, expected = text.removeprefix("$ ").partition("\n")
        assert doctest.OutputChecker().check_output(expected, printed_by(command), LOOSELY), command
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("verifad "):
            status, _, err = cli(line.removeprefix("verifad "))
            assert (status, err) == (0, ""), line


def printed_by(command):
    program, *arguments = command.split()
    start = [sys.executable] if program == "python" else [sys.executable, "-m", program]
    run = subprocess.run([*start, *arguments], capture_output=True, text=True, check=False)
    assert run.stderr == ""
    return run.stdout


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_links():
    pages = [*PAGES, *(ROOT / "reports/examples").glob("*/report.md")]
    links = [
        (page.parent / file if file else page, anchor)
        for page in pages
        for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    ]
    assert len(links) > 30
    assert [file for file, _ in links if not file.exists()] == []
    assert [
        (file, anchor) for file, anchor in links if anchor and anchor not in anchors(file)
    ] == []
