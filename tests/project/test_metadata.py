import re
import tomllib
from importlib.metadata import metadata

from helpers import ROOT

import verifad as vf
from verifad.extras import REQUIREMENTS

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]


def test_the_lowest_versions_are_the_declared_ones():
    declared = (
        PROJECT["dependencies"] + EXTRAS["certify"] + EXTRAS["cluster"] + EXTRAS["numdifftools"]
    )
    declared += [text for text in EXTRAS["dev"] if text.startswith("scipy")]
    pinned = re.findall(r"^[^#\n]+", (ROOT / "tests/lowest.txt").read_text(), re.MULTILINE)
    assert [re.sub(r"\[\w+\]|;.*", "", text).replace(">=", "==") for text in declared] == pinned


def test_the_hint_for_an_extra_names_what_it_installs():
    assert all(EXTRAS[extra] == [text] for extra, text in REQUIREMENTS.items())


def test_the_package_can_be_found_by_its_topics():
    assert "Taylor series" in metadata("verifad")["Keywords"]
    assert "Typing :: Typed" in metadata("verifad").get_all("Classifier")


def test_the_changelog_starts_with_this_version():
    assert re.search(r"## (\S+)", (ROOT / "CHANGELOG.md").read_text())[1] == vf.__version__
