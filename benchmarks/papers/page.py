"""Putting a measured table in its place in a page: the lines between `<!-- NAME -->` and `<!-- end -->`."""

import re
from pathlib import Path

from study.analysis.markup import Table, markdown_table

IDENTIFIER = re.compile(r"\b[a-z0-9]+(?:(?:\\_|=)[a-z0-9]+)+\b")


def as_markdown(table: Table) -> str:
    """With a caption and not a heading, and with multiview_cnn, views=time and the like set as code."""
    text = IDENTIFIER.sub(lambda name: "`{}`".format(name[0].replace("\\", "")), markdown_table(table))
    heading, rest = text.split("\n", 1)
    return f"**{heading.removeprefix('## ')}**\n{rest}"


def write_table(page: Path, name: str, table: Table) -> bool:
    """False if the page has no such place."""
    before, opening, rest = page.read_text(encoding="utf-8").partition(f"<!-- {name} -->\n")
    _, closing, after = rest.partition("<!-- end -->")
    if closing:
        page.write_text(f"{before}{opening}{as_markdown(table)}\n{closing}{after}", encoding="utf-8")
    return bool(closing)
