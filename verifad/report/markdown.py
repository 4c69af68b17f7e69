"""A report as Markdown."""

from collections.abc import Mapping

from verifad.api.display import markdown_text as escape
from verifad.api.display import table_text
from verifad.plugin.section import Figure, Table
from verifad.report.build import Report


def render(report: Report, stems: Mapping[int, str]) -> str:
    """`stems` holds each figure's file name, by the figure's id."""

    def block(item: str | Table | Figure) -> str:
        if isinstance(item, str):
            return escape(item)
        if isinstance(item, Figure):
            stem = f"figures/{stems[id(item)]}"
            return (
                f"![{stems[id(item)]}]({stem}.svg)\n\n{escape(item.caption)} ([data]({stem}.csv))"
            )
        rows = [[escape("" if cell is None else cell) for cell in row] for row in item.rows]
        table = table_text([escape(column) for column in item.columns], rows, "pipe")
        if item.folded:
            parts = "<details><summary>", escape(item.caption), "</summary>", table, "</details>"
            return "\n\n".join(parts)
        return f"{escape(item.caption)}:\n\n{table}" if item.caption else table

    parts = [f"# {escape(report.title)}", escape(report.subtitle), f"**{escape(report.headline)}**"]
    parts += [block(report.summary), block(report.chart)]
    for section in report.sections:
        parts += [f"## {escape(section.title)}", *map(block, section.blocks)]
    return "\n\n".join(filter(None, parts)) + "\n"
