"""The conformance page names a real test for every rule."""

import re

from lab import ROOT

PAGE = (ROOT / "docs/conformance.md").read_text()


def existing_tests():
    names = set()
    for source in (ROOT / "tests/unit").glob("*/*.c[cp]*"):
        found = re.findall(r"^TEST(?:_[FP])?\(\s*(\w+),\s*(\w+)\)", source.read_text(), re.M)
        names.update(f"{suite}.{name}" for suite, name in found)
    for source in (ROOT / "tests/live").glob("*.py"):
        found = re.findall(r"^ *def (test_\w+)", source.read_text(), re.M)
        names.update(found, (f"{source.name}::{name}" for name in found), [source.name])
    return names


def named_tests(text):
    return set(re.findall(r"`([A-Z]\w*\.[A-Z]\w*|test_[\w.:]+)`", text))


def rules():
    """The rows of every table of rules, each as its section, rule and tests."""
    tables = re.findall(r"^\| Section \| Rule \| Test \|\n.*\n((?:\|.*\n)+)", PAGE, re.M)
    rows = [row.strip("| ").split(" | ") for table in tables for row in table.splitlines()]
    assert len(rows) > 100
    return rows


def test_every_named_test_exists():
    assert named_tests(PAGE[PAGE.index("\n## "):]) - existing_tests() == set()


def test_every_rule_names_a_test():
    assert [rule for _, rule, tests in rules() if not named_tests(tests)] == []
    assert "TBD" not in PAGE


def test_every_departure_that_is_cited_is_listed():
    cited = {number for _, rule, _ in rules() for number in re.findall(r"\[(\d+)\]", rule)}
    listed = re.findall(r"^\| (\d+) \|", PAGE[PAGE.index("\n## Departures"):], re.M)
    assert cited - set(listed) == set()
    assert len(listed) == len(set(listed))
