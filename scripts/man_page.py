#!/usr/bin/env python3
"""Usage: scripts/man_page.py docs/configuration.md

Prints that page as treebeat.yaml(5). General converters draw its tables as boxes that do not fit a
terminal; here each row becomes a tagged paragraph. It needs nothing but the Python that runs meson.
"""

import re
import sys
from collections.abc import Iterator

HEADER = r""".\" Made from docs/configuration.md by scripts/man_page.py.
.TH TREEBEAT.YAML 5 "" treebeat "File Formats"
.nr HY 0
.nh
.ad l
.SH NAME
treebeat.yaml \- configuration of treebeatd"""

FOOTER = r""".SH SEE ALSO
.BR treebeatd (1),
.BR treebeat (1)
.PP
The pages named above are in
.IR /usr/share/doc/treebeat/ ."""

# A fenced example, or else lines up to an empty one.
BLOCK = re.compile(r"^```.*?^```$|^[^\n].*?(?=\n\n|\n?\Z)", re.M | re.S)
SPAN = re.compile(r"`(?P<code>[^`]+)`|\*\*(?P<strong>.+?)\*\*"
                  r"|\[(?P<link>[^][]+)\]\((?P<page>[^)#]*)[^)]*\)")
GLYPHS = {"\\": r"\e", "-": r"\-", "'": r"\(aq", "`": r"\(ga", "^": r"\(ha", "~": r"\(ti"}
# What stands under these headings needs no caption.
PLAIN_COLUMNS = {"Meaning", "Effect", "Holds", "Written as"}


def escape(text: str) -> str:
    return "".join(GLYPHS.get(char, char) if char.isascii() else rf"\[u{ord(char):04X}]"
                   for char in text)


def spans(text: str) -> str:
    if not (span := SPAN.search(text)):
        return escape(text)
    if span["link"]:
        shown = spans(span["link"]) + (f" ({escape(span['page'])})" if span["page"] else "")
    else:
        shown = rf"\fB{escape(span['code']) if span['code'] else spans(span['strong'])}\fR"
    return escape(text[:span.start()]) + shown + spans(text[span.end():])


def line(text: str) -> str:
    """One line of roff, which no leading dot can turn into a request."""
    return r"\&" + spans(" ".join(text.split()))


def cells(row: str) -> list[str]:
    return [cell.strip().replace(r"\|", "|") for cell in re.split(r"(?<!\\)\|", row)[1:-1]]


def table(rows: list[str]) -> Iterator[str]:
    first, *headings = cells(rows[0])
    if first != "Key":
        yield from (".PP", line(f"{first}:"))
    for row in rows[2:]:
        tag, *values = cells(row)
        if len(values) != len(headings):
            sys.exit(f"{sys.argv[1]}: this row does not have {len(headings) + 1} cells: {row}")
        columns = {heading: value for heading, value in zip(headings, values) if value}
        if default := columns.pop("Default", None):
            tag += f" ({default})" if default.startswith("required") else f" (default: {default})"
        yield from (".TP", line(tag))
        for heading, value in columns.items():
            yield from (line(value if heading in PLAIN_COLUMNS else f"{heading}: {value}"), ".br")


def convert(block: str) -> Iterator[str]:
    if block.startswith("```"):
        yield from (".PP", ".RS 4", ".EX")
        yield from (r"\&" + escape(text) for text in block.splitlines()[1:-1])
        yield from (".EE", ".RE")
    elif block.startswith("# "):
        yield ".SH DESCRIPTION"
    elif block.startswith("## "):
        yield ".SH " + spans(block[3:].upper())
    elif block.startswith("#"):
        yield ".SS " + spans(block.lstrip("# "))
    elif block.startswith("|"):
        yield from table(block.splitlines())
    elif block.startswith("- "):
        for item in block[2:].split("\n- "):
            yield from (r".IP \(bu 2", line(item))
    else:
        yield from (".PP", line(block))


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with open(sys.argv[1], encoding="utf-8") as page:
        body = [text for block in BLOCK.findall(page.read()) for text in convert(block)]
    print(HEADER, *body, FOOTER, sep="\n")


if __name__ == "__main__":
    main()
