"""The manual's tables of contents are whole, and its keys are the parser's."""

import re

import pytest

import markdown_page
from lab import ROOT

README, INDEX = ROOT / "README.md", ROOT / "docs/README.md"
CONFIGURATION = markdown_page.prose(ROOT / "docs/configuration.md")
ROLES = {"Tails": "TAIL", "Heads": "HEAD", "Peers": "PEER|POINT_TO_POINT",
         "Ingresses": "INGRESS|POINT_TO_POINT", "Egresses": "EGRESS|POINT_TO_POINT"}


def test_the_readme_has_no_dead_link():
    assert list(markdown_page.dead_links(README, ROOT)) == []


def test_the_index_and_the_readme_list_every_page_in_one_order():
    listed = markdown_page.links(INDEX)
    assert set(listed) == {page.name for page in INDEX.parent.glob("*.md")} - {INDEX.name}
    assert re.findall(r"\| \[.*?\]\(docs/(.*?)\) \|", README.read_text()) == listed


def parser_tables():
    """Each table of fields in lib/config, as a list of a key and the rest of its row."""
    code = "".join(path.read_text() for path in (ROOT / "lib/config").rglob("*.c"))
    tables = re.findall(r"struct tb_field (\w+)\[\] = \{(.*?)^\};", code, re.M | re.S)
    return [(name, re.findall(r'^    \{"([\w-]+)",(.*?)\},$', body, re.M | re.S))
            for name, body in tables]


def keys_under(heading):
    """The keys in the first column of that section's tables of keys."""
    section = CONFIGURATION.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    tables = "".join(re.findall(r"^\| Key \|.*\n((?:\|.*\n)+)", section, re.M))
    return {key for cell in re.findall(r"^\| ([^|]*)", tables, re.M)
            for key in re.findall(r"`(.*?)`", cell)}


def test_the_configuration_page_names_every_key():
    keys = {key for _, rows in parser_tables() for key, _ in rows}
    named = {word for span in re.findall(r"`(.*?)`", CONFIGURATION)
             for word in re.findall(r"[\w-]+", span)}
    assert len(keys) > 80 and keys - named == set()


@pytest.mark.parametrize("heading", ROLES)
def test_each_kind_of_entry_has_a_row_for_its_keys_and_no_others(heading):
    accepted = {key for key, rest in dict(parser_tables())["tb_entry_fields"]
                if ".variants" not in rest
                or re.search(rf"\.variants = [^,]*\b({ROLES[heading]})\b", rest)}
    assert keys_under("Every entry") | keys_under(heading) == accepted
