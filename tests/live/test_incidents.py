"""A cut link in the log, in `top` and in the report, and the recoveries in the log."""

import re

import pytest

from lab import wait_for
from memif import pair

LSPS, CUT = 3000, 1500  # more than the log has lines for
HEADLINE = rf"{CUT} paths down at \d\d:\d\d:\d\d\.\d{{3}}: via p3-p7 \({CUT} of {CUT}\)"
HEADS = "heads: [{name: tv, inventory: lsps.csv, interval: 200ms, multiplier: 10}]\n"


def start(lab, more=""):
    (lab.dir / "lsps.csv").write_text("name,label,service,via\n" + "".join(
        f"lsp{i},{1000 + i},s{i % 3},p3 {'p3-p7' if i < CUT else 'p3-p5'}\n" for i in range(LSPS)))
    tails, heads = pair(lab, "tails: [{name: tv, inventory: lsps.csv}]\n" + more, HEADS)
    wait_for(lambda: tails.json("stats")["paths"]["up"] == LSPS, "the paths to come up")
    return tails, heads


def logged(daemon, pattern):
    return wait_for(lambda: re.search(pattern, daemon.log.read_text()), pattern)


def counts(log, change):
    """The paths that had a line for it, and the number of those that were only counted."""
    return (set(re.findall(rf"path tv (lsp\d+) .*: {change}", log)),
            sum(map(int, re.findall(rf"more paths:.* (\d+) to {change.split()[-1]},", log))))


@pytest.mark.parametrize("history", ["", "history: off\n"])
def test_the_log_and_top_name_the_link_and_no_recovery_is_dropped(lab, history):
    tails, heads = start(lab, history)
    heads.cli("set", "tv", f"muted=1000-{999 + CUT}")
    logged(tails, HEADLINE)
    assert re.match(HEADLINE + r"; \d+s ago$", tails.cli("top").stdout.splitlines()[1])
    heads.cli("set", "tv", "muted=1000-1099")
    wait_for(lambda: "; 100 still down" in tails.cli("top").stdout, "a partial repair")
    heads.cli("set", "tv", "muted=")
    logged(tails, rf"the incident of \S+ is over after \S+: {CUT} up again")
    assert re.match("over after .*: " + HEADLINE, tails.cli("top").stdout.splitlines()[1])
    tails.stop()

    log = tails.log.read_text()
    assert " paths down at " in log[:log.index("up -> down")]
    (down, more_down), (up, _) = counts(log, "up -> down"), counts(log, "down -> up")
    assert len(down) + more_down == CUT and more_down > 0 and down <= up
    assert log.count("-> up") + counts(log, "-> up")[1] == LSPS + CUT
    assert (tails.run_dir / "history.db").exists() == (history == "")


def test_an_incident_stays_in_view_through_a_restart_and_is_in_the_report(lab):
    tails, heads = start(lab)
    heads.cli("set", "tv", f"muted=1000-{999 + CUT}")
    logged(tails, HEADLINE)
    tails.stop()
    tails.start()
    logged(tails, "from before the start: " + HEADLINE)
    heads.cli("set", "tv", "muted=")
    logged(tails, "is over after")
    tails.stop()

    outages = tails.json("history", "--tag", "via=p3-p7")
    cut, = (row for row in tails.json("report", "--by", "via") if row["key"] == "p3-p7")
    assert cut["outages"] == len(outages) == CUT
    # The time in which the daemon was stopped lies within each outage.
    assert cut["unwatched_us"] > 0 and cut["down_us"] + cut["unwatched_us"] == sum(
        outage["end_us"] - outage["start_us"] for outage in outages)
    assert f"via p3-p7 ({CUT} of {CUT})" in tails.cli("report", "--html", "-").stdout
