"""The examples in the README and the docs run, and their links lead somewhere."""

import doctest
import re
from importlib.util import find_spec
from pathlib import Path

import pytest
from helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, *languages):
    return re.findall(
        rf"```(?:{'|'.join(languages)})\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL
    )


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```pycon" in page.read_text() or "\nverifad " in page.read_text()],
    ids=lambda page: page.name,
)
def test_examples(page, cli):
    """A block that starts with `# name` is a file for the commands after it."""
    if page.name == "proofs.md" and not find_spec("flint"):
        pytest.skip("needs the extra 'certify'")
    if page.name == "scipy.md":
        pytest.importorskip("scipy")
    session = doctest.DocTestParser().get_doctest(
        "\n".join(blocks(page, "pycon")), {}, page.name, None, 0
    )
    messages = []
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(session, out=messages.append)
    assert not outcome.failed, "".join(messages)
    for text in blocks(page, "python", "text"):
        name, _, content = text.partition("\n")
        Path(name.removeprefix("# ")).write_text(content)
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("verifad "):
            status, _, err = cli(line.removeprefix("verifad "))
            assert (status, err) == (0, ""), line


def test_links():
    pages = [*PAGES, *(ROOT / "reports/examples").glob("*/report.md")]
    links = [
        page.parent / target
        for page in pages
        for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    ]
    assert len(links) > 30
    assert [link for link in links if not link.exists()] == []
