"""The examples, links and anchors of a page of the manual."""

import collections
import re

FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)

# `lead` is the prose since the block before.
Block = collections.namedtuple("Block", "lead language text")


def blocks(page):
    parts = FENCE.split(page.read_text())
    return [Block(*parts[at:at + 3]) for at in range(0, len(parts) - 1, 3)]


def prose(page):
    return FENCE.sub("", page.read_text())


def links(page):
    return re.findall(r"\]\(([^)]*)\)", prose(page))


def anchors(page):
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
            for heading in re.findall(r"^#+ (.*)", prose(page), re.M)}


def dead_links(page, top):
    """Those to a file that is not below `top`, or to a heading that the file lacks."""
    for link in links(page):
        if link.startswith("https://"):
            continue
        name, _, anchor = link.partition("#")
        target = (page.parent / (name or page.name)).resolve()
        if not (target.is_file() and target.is_relative_to(top.resolve())
                and (not anchor or anchor in anchors(target))):
            yield f"{page.name}: {link}"
