"""`treebeat report`, on histories that are written here."""

import collections
import csv
import datetime
import io
import random

import pytest

from made_history import HOUR, NIGHT, SECOND, MadeHistory

LENGTH = 600  # microseconds, so that each can be looked at
SUMS = ["paths", "outages", "down_us", "watched_us", "unwatched_us", "admin_outages", "admin_us",
        "unheard_us"]


@pytest.fixture
def history(tmp_path):
    return MadeHistory(tmp_path)


def rfc3339(time_us):
    epoch = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)
    return (epoch + datetime.timedelta(microseconds=time_us)).isoformat()


def spans(dice, start, end, most):
    """Random ones that do not overlap."""
    edges = sorted(dice.sample(range(start, end + 1), 2 * min(most, (end - start + 1) // 2)))
    return list(zip(edges[::2], edges[1::2]))


def random_path(dice, history, name):
    """Returns its tags, what it was in each microsecond, and the microseconds of each outage."""
    tags = {"via": dice.choices(["p1", "p2", "p3", "p1-p2"], k=3)}
    if dice.random() < 0.8:
        tags["service"] = dice.choice(["news", "sport", "radio"])
    periods, rows, states = [], [], {}
    for start, end in spans(dice, NIGHT, NIGHT + LENGTH, dice.randint(1, 3)):
        heard = dice.choice([start, dice.randint(start, end), None])
        periods.append([start, heard, end])
        states |= {at: "unheard" if heard is None or at < heard else "up"
                   for at in range(start, end)}
        for span in spans(dice, heard, end, dice.randint(0, 4)) if heard else []:
            rows.append([*span, dice.random() < 0.3])
    outages = [(range(start, end), admin) for start, end, admin in rows]
    if dice.random() < 0.5:  # it is still configured, and perhaps still down
        _, heard, end = periods[-1]
        periods[-1][2] = None
        states |= {at: "up" if heard else "unheard" for at in range(end, NIGHT + LENGTH)}
        if heard and end < NIGHT + LENGTH and dice.random() < 0.5:
            rows.append([end, None, False])
            outages.append((range(end, NIGHT + LENGTH), False))
    for times, admin in outages:
        states |= dict.fromkeys(times, "admin" if admin else "down")
    subject = history.path(name, periods, **tags)
    for row in rows:
        history.outage(subject, *row)
    return tags, states, outages


def count_microseconds(states, outages, watched, chosen):
    seen = collections.Counter(states[at] if at in watched else "unwatched"
                               for at in chosen if at in states)
    met = collections.Counter(admin for times, admin in outages if set(times) & set(chosen))
    return collections.Counter(
        paths=seen.total() > 0, outages=met[False], admin_outages=met[True], down_us=seen["down"],
        watched_us=seen["up"] + seen["down"], unwatched_us=seen["unwatched"],
        admin_us=seen["admin"], unheard_us=seen["unheard"])


@pytest.mark.parametrize("seed", range(6))
def test_the_sums_equal_a_count_of_each_microsecond(history, seed):
    dice = random.Random(seed)
    edges = [NIGHT, *sorted(dice.sample(range(NIGHT + 1, NIGHT + LENGTH), 6)), NIGHT + LENGTH]
    watched = set()
    for start, end in zip(edges[::2], edges[1::2]):
        history.watch(start, end)
        watched.update(range(start, end))
    paths = {f"lsp{i}": random_path(dice, history, f"lsp{i}") for i in range(60)}

    for span in [None, *spans(dice, NIGHT, NIGHT + LENGTH, 2)]:
        words = ["--since", rfc3339(span[0]), "--until", rfc3339(span[1])] if span else []
        chosen = range(*span or (NIGHT, NIGHT + LENGTH))
        for by in "path", "service", "via", "entry":
            expected = collections.defaultdict(collections.Counter)
            for name, (tags, states, outages) in paths.items():
                keys = {"path": [name], "service": [tags.get("service", "")], "entry": ["tv"],
                        "via": set(tags["via"])}[by]
                if (counted := count_microseconds(states, outages, watched, chosen))["paths"]:
                    for key in keys:
                        expected[key].update(counted)
            rows = history.rows("--by", by, *words)
            assert ({row["key"]: [row[field] for field in SUMS] for row in rows}
                    == {key: [sums[field] for field in SUMS] for key, sums in expected.items()})
            for row in rows:
                assert row["availability"] == (
                    1 - row["down_us"] / row["watched_us"] if row["watched_us"] else None)
            shares = [row["availability"] for row in rows if row["watched_us"]]
            assert shares == sorted(shares)


def test_the_table_is_exact_and_never_rounds_up_to_100(history):
    history.watch(NIGHT, NIGHT + 10 * HOUR)
    history.watch(NIGHT + 11 * HOUR, NIGHT + 24 * HOUR)
    history.outage(history.path("blink"), NIGHT + HOUR, NIGHT + HOUR + 1)
    history.outage(history.path("cut"), NIGHT + 9 * HOUR, NIGHT + 11 * HOUR + 3_000_456)
    history.outage(history.path("works"), NIGHT + HOUR, NIGHT + 3 * HOUR, admin=True)
    history.path("spare", [(NIGHT, None, None)])
    assert history.report().stdout == """\
PATH   NAME  OUTAGES               DOWN  AVAILABLE  UNWATCHED    ADMIN
cut    tv          1  1h 0min 3.000456s   95.6485%    1h 0min        0
blink  tv          1          0.000001s   99.9999%    1h 0min        0
spare  tv          0                  0    unheard    1h 0min        0
works  tv          0                  0       100%    1h 0min  2h 0min

From 2026-12-19 00:00:00 to 2026-12-20 00:00:00 UTC
4 paths, 2 outages, availability 98.5062%
"""


def test_time_that_is_asked_for_after_the_daemon_stopped_is_unwatched(history):
    start = 1_600_000_000 * SECOND
    history.watch(start, start + HOUR)
    history.outage(history.path("a", [(start, start, None)]), start + HOUR - SECOND, None)
    row, = history.rows("--until", rfc3339(start + 3 * HOUR))
    assert (row["down_us"], row["watched_us"], row["unwatched_us"]) == (SECOND, HOUR, 2 * HOUR)
    assert history.rows("--until", rfc3339(start - HOUR)) == []
    assert "The history is from 2020-09-13 12:26:40" in history.report("--since", "1h").stdout


def test_sums_go_beyond_64_bits(history):
    history.watch(NIGHT, NIGHT + 2**62)
    for name in "abcde":
        history.path(name)
    assert history.rows("--by", "entry")[0]["watched_us"] == 5 * 2**62


def test_filters_choose_the_paths_and_a_tag_may_be_written_as_its_title_was(history):
    history.watch(NIGHT, NIGHT + HOUR)
    for name, via in ("a", "p1"), ("b", "p2"), ("c", "p1"):
        history.path(name, via=[via], **{'sold-to"': f"to {name}"})
    assert [row["key"] for row in history.rows("--by", 'Sold To"', "--tag", "via=p1")] == [
        "to a", "to c"]


def test_csv_has_the_same_figures_and_no_formula(history):
    history.watch(NIGHT, NIGHT + HOUR)
    formulas = ["=1+1", "+1", "-1", "@SUM(A1)", "  =1", "\uff1d1"]
    plain = ['a,"b"', "Zürich", "1042", "a=b"]
    for i, name in enumerate(formulas + plain + ["\t=1", "a\n=1"]):
        history.outage(history.path(name), NIGHT, NIGHT + 100 - i)
    cells = list(csv.DictReader(io.StringIO(history.report("--csv").stdout)))
    rows = history.rows()
    assert [row["key"] for row in rows[:10]] == formulas + plain
    assert [cell["key"] for cell in cells] == ["'" + name for name in formulas] + plain + [
        "?=1", "a?=1"]
    for cell, row in zip(cells, rows):
        assert cell.keys() == row.keys()
        assert all(float(cell[field]) == row[field] for field in SUMS + ["availability"])


@pytest.mark.parametrize("words, status, cause", [
    (["--by", "servce"], 1, "no path has a tag 'servce'"),
    (["--by", "port", "--by", "head"], 2, "--by only once"),
    (["--csv", "--json"], 2, "only one of"),
    (["--html", "/dev/full"], 1, "cannot write /dev/full: No space left"),
])
def test_a_mistake_is_named(history, words, status, cause):
    history.watch(NIGHT, NIGHT + HOUR)
    history.path("a", service="news")
    result = history.report(*words, check=False)
    assert (result.returncode, result.stdout) == (status, "") and cause in result.stderr
