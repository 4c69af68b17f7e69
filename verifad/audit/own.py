"""verifad's own files: the table that the JSON of `expand` stands for, and a scan's preset."""

import csv
import io
import json
import re
from collections.abc import Iterator
from typing import Any

from verifad.audit.layout import OWN_ERROR
from verifad.errors import InputError
from verifad.tables.tag import TAG, described
from verifad.verification.results import point_text


def as_table(text: str) -> tuple[str, str | None]:
    """The text of a table, and the preset that it names. Other text stays as it is."""
    if not re.match(r'\s*\{\s*"', text):
        return text, None
    try:
        content, table = json.loads(text), io.StringIO()
        csv.writer(table, lineterminator="\n").writerows(_rows(content))
        wrt = content["wrt"]
        if isinstance(wrt, dict):
            wrt = f"the direction {point_text(wrt)}, from ad"
        title = f"# derivatives by {wrt}\n" if isinstance(wrt, str) else ""
        return title + table.getvalue(), content["preset"]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(
            "this is JSON, but not what `verifad expand --format json` prints"
        ) from None


def preset_of_scan(text: str, asked: str | None) -> str | None:
    """The preset that a scan's rows record, or else the one that was asked for."""
    tags = {match[0] for match in TAG.finditer(text)}
    presets = {found.preset for found in map(described, tags) if found}
    if len(presets) > 1:
        raise InputError("the rows are of scans with different presets: check them one by one")
    if not presets:
        return asked
    preset = presets.pop()
    if asked not in (None, preset):
        made = f"with --preset {preset}" if preset else "without --preset"
        raise InputError(f"the scan was made {made}")
    return preset or None


def _rows(content: Any) -> Iterator[list[Any]]:
    at, is_mixed = content["at"], "partials" in content
    values, errors = content["partials" if is_mixed else "coefficients"], content.get("radii")
    names = [f"order_{name}" for name in content["wrt"]] if is_mixed else ["order"]
    yield [*at, "output", *names, "derivative" if is_mixed else "coefficient", OWN_ERROR]
    for output, series in values.items():
        for key, value in series.items() if is_mixed else enumerate(series):
            error = own[output][key] if (own := errors or content.get("errors")) else ""
            yield [*at.values(), output, *str(key).split(","), value, error]
