"""The report's page in Chromium. TREEBEAT_SCREENSHOTS names a directory for pictures of it."""

import contextlib
import os
import pathlib
import random

import pytest

from browser import Browser
from made_history import HOUR, NIGHT, SECOND, MadeHistory

SERVICES = ["news", "sport", "film", "radio", "weather", "parliament"]
LINKS = ["p1-p3", "p2-p4", "p3-p7", "p4-p7", "p3-p5", "p5-p7"]
MINUTE, DAY = 60 * SECOND, 24 * HOUR


@pytest.fixture(scope="module")
def browser(module_lab):
    with contextlib.closing(Browser(module_lab.dir)) as opened:
        yield opened


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    """The page of 4,800 paths, with three cuts, a restart, planned work and a few flaps."""
    history, dice = MadeHistory(tmp_path_factory.mktemp("week")), random.Random(1)
    history.watch(NIGHT, NIGHT + 4 * DAY + 2 * HOUR)
    history.watch(NIGHT + 4 * DAY + 3 * HOUR, NIGHT + 7 * DAY)
    having = {value: [] for value in SERVICES + LINKS}
    for i in range(4800):
        service = SERVICES[i // 800]
        link = LINKS[(i // 800 + [0, 0, 0, 0, 0, 0, 1, 1, 1, 3][i % 10]) % 6]
        subject = history.path(f"{service}-{i % 800}", service=service,
                               via=[*link.split("-"), link])
        having[service].append(subject)
        having[link].append(subject)
    for link, start, length in [("p3-p7", DAY + 3 * HOUR + 727_120_000, 4 * HOUR + 11 * MINUTE),
                                ("p2-p4", 5 * DAY + 14 * HOUR + 83_407_000, 97 * MINUTE)]:
        history.incident(having[link], NIGHT + start, NIGHT + start + length, ("via", link))
    history.incident(having["p1-p3"], NIGHT + 3 * DAY + 1_234_567_000, NIGHT + 3 * DAY + HOUR,
                     ("via", "p1-p3"), ("via", "p1"))
    for subject in having["radio"]:
        history.outage(subject, NIGHT + 6 * DAY + HOUR, NIGHT + 6 * DAY + 5 * HOUR, admin=True)
    for hour in dice.sample(range(40, 70), 14):
        start = NIGHT + hour * HOUR + dice.randrange(HOUR)
        history.incident([dice.choice(having["weather"])], start, start + dice.randrange(MINUTE))
    return history.page()


def table(browser, section):
    """The cells of the rows that can be seen."""
    return browser.evaluate(f"[...document.querySelectorAll('#{section} tbody tr')]"
                            ".filter(row => row.offsetHeight > 0)"
                            ".map(row => [...row.cells].map(cell => cell.textContent))")


def assert_quiet(browser):
    """It fetched nothing, and nothing went wrong or was refused."""
    asked = [event["request"]["url"] for event in browser.seen("Network.requestWillBeSent")]
    assert [url for url in asked if url != "data:,"] == [browser.evaluate("location.href")]
    assert browser.seen("Runtime.exceptionThrown") + browser.seen("Log.entryAdded") == []


def test_the_page_shows_services_incidents_and_paths(browser, week):
    browser.open(week)
    lanes = table(browser, "timeline")
    assert [lane[0] for lane in lanes[:3]] == ["All paths", "film", "sport"]
    assert lanes[0][3:5] == ["4,800", "2,414"] and len(lanes) == 1 + len(SERVICES)
    assert table(browser, "incidents")[0][:5] == [
        "2026-12-20 03:12:07.120", "via p3-p7 (800 of 800)", "film, sport, parliament", "800",
        "4h 11min"]
    assert table(browser, "paths")[0][2:] == ["97.4950%", "1", "4h 11min", "4h 11min"]
    assert_quiet(browser)


def test_the_timeline_draws_each_kind_of_time_where_it_was(browser, week):
    browser.open(week)

    def shade(row, time):
        return browser.evaluate(
            f"{{const box = document.querySelectorAll('svg')[{row}].getBoundingClientRect();"
            f"document.elementFromPoint(box.x + box.width * {time / 7 / DAY}, box.y + 9)"
            ".getAttribute('class')}")

    rows = [lane[0] for lane in table(browser, "timeline")]
    assert shade(rows.index("film"), DAY + 5 * HOUR) == "most"
    assert shade(rows.index("sport"), DAY + 5 * HOUR) == "many"
    assert shade(rows.index("news"), DAY + 5 * HOUR) is None
    assert shade(rows.index("news"), 4 * DAY + 150 * MINUTE) == "unwatched"
    assert shade(rows.index("radio"), 6 * DAY + 3 * HOUR) == "admin"
    browser.point("svg", (DAY + 5 * HOUR) / 7 / DAY)
    assert browser.evaluate("tip.textContent") == "2026-12-20 04:52:30 to 05:45:00: 800 paths down"


def test_the_filter_narrows_every_table(browser, week):
    browser.open(week)
    browser.type("#filter", "SPORT")
    assert [lane[0] for lane in table(browser, "timeline")] == ["All paths", "sport"]
    assert [row[1].split()[1] for row in table(browser, "incidents")] == ["p3-p7", "p2-p4"]
    browser.type("#filter", "p3-p7 film-79")
    assert table(browser, "incidents") == []
    assert {row[0] for row in table(browser, "paths")} == {f"film-79{i}" for i in range(6)}
    browser.type("#filter", " ")
    assert len(table(browser, "incidents")) == 12
    browser.evaluate("document.querySelector('#incidents button').click()")
    assert len(table(browser, "incidents")) == 17
    assert_quiet(browser)


def test_it_is_light_or_dark_and_fits_a_phone(browser, week):
    brightness = {}
    for scheme, width in ("light", 1200), ("dark", 1200), ("light", 390):
        browser.open(week, scheme, width)
        assert browser.evaluate("document.documentElement.scrollWidth") == width
        brightness[scheme] = browser.evaluate(
            "['backgroundColor', 'color'].map(part =>"
            r"+getComputedStyle(document.body)[part].match(/\d+/))")
        if directory := os.environ.get("TREEBEAT_SCREENSHOTS"):
            browser.screenshot(pathlib.Path(directory) / f"report-{scheme}-{width}.png")
    assert brightness["light"][0] > 200 > 50 > brightness["light"][1]
    assert brightness["dark"][1] > 200 > 50 > brightness["dark"][0]


def test_names_stay_text(browser, tmp_path):
    history = MadeHistory(tmp_path)
    history.watch(NIGHT, NIGHT + HOUR)
    names = ["<script>window.ran=1</script>", "<img src=x onerror='window.ran=1'>", "&lt;\"'><!--",
             "</table>%s%n", "Zürich 東京"]
    for i, name in enumerate(names):
        subject = history.path(name, name=name, **{names[0][:8]: name})
        history.incident([subject], NIGHT, NIGHT + 100 - i, (name, name))
    browser.open(history.page("--by", "<script>", "--path", "*", "--path", names[1]))
    assert [row[0] for row in table(browser, "timeline")[1:]] == names
    assert [row[:2] for row in table(browser, "paths")] == [
        [name, f"entry {name} <script> {name}"] for name in names]
    assert {row[1] for row in table(browser, "incidents")} == {
        f"only {name}: {name} {name} (1 of 1)" for name in names}
    assert browser.evaluate("[window.ran, document.scripts.length, document.images.length]") == [
        None, 1, 0]
    assert_quiet(browser)


def test_only_time_in_which_a_path_was_heard_is_drawn_as_up(browser, tmp_path):
    history = MadeHistory(tmp_path)
    history.watch(NIGHT, NIGHT + 4 * HOUR)
    history.path("late", [(NIGHT, NIGHT + HOUR, NIGHT + 3 * HOUR)])
    browser.open(history.page(zone="<+0530>-5:30"))
    assert browser.evaluate("document.querySelector('path.unwatched').getAttribute('d')") == (
        "M0 1h48M144 1h48")
    assert browser.evaluate("[...document.querySelectorAll('.axis span')].map("
                            "tick => [tick.textContent, tick.style.left])")[0] == ["06:00", "12.5%"]


def test_a_large_history_is_summarised_and_says_so(browser, tmp_path):
    history = MadeHistory(tmp_path)
    history.watch(NIGHT, NIGHT + DAY)
    for i in range(20_000):
        start = NIGHT + i * 4 * SECOND
        history.incident([history.path(f"lsp{i}", service=f"s{i % 997}")], start, start + i + 1)
    page = history.page()
    assert page.stat().st_size < 400_000
    browser.open(page)
    text = browser.evaluate("document.body.innerText")
    for words in "60 least available of 997", "200 largest of 20,000", "worst 500 of 20,000":
        assert words in text
    assert table(browser, "paths")[0][0] == "lsp19999"


def test_a_history_with_nothing_in_it_gives_a_page(browser, tmp_path):
    browser.open(MadeHistory(tmp_path).page())
    assert table(browser, "paths") == table(browser, "incidents") == []
    assert_quiet(browser)
