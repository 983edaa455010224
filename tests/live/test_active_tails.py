"""A head, a bridge and three active tails."""

import json

from lab import tshark, wait_for

HEAD = """
ports: [{name: core0, device: eth0, addresses: 192.0.2.1/24}]
heads:
  - name: tv
    groups: 232.1.1.1
    interval: 100ms
    multiplier: 15
    track: verify
    report-interval: 300ms
    poll-interval: 2s
    tails: 192.0.2.99
"""

TAIL = """
ports: [{name: core0, device: eth0, addresses: 192.0.2.%d/24}]
tails: [{name: tv, groups: 232.1.1.1, notify: %s}]
"""

CUT = """
table bridge cut {
    chain forward {
        type filter hook forward priority 0
        oifname tail2 ip daddr 232.1.1.1 drop
    }
}
"""


def test_the_head_names_the_tail_that_lost_the_tree(lab):
    hosts = {name: lab.host(name) for name in ("head", "tail0", "tail1", "tail2")}
    switch = lab.bridge(**hosts)
    finish_capture = lab.capture(switch, "head")
    for i, notify in enumerate(("brief", "periodic", "until-acked")):
        lab.daemon(f"tail{i}", TAIL % (10 + i, notify), hosts[f"tail{i}"])
    head = lab.daemon("head", HEAD, hosts["head"])
    head.wait_sessions(3, type="client", tail_status="receiving")
    assert head.sessions(peer="192.0.2.99", tail_status="never-answered")

    switch.nft(CUT)
    wait_for(lambda: head.events(tail_status="lost-tree"), "the tail's report")
    switch.nft("delete table bridge cut")
    head.wait_sessions(3, type="client", tail_status="receiving")
    assert [(each["peer"], each["tail_status"]) for each in head.events(state="down")] == [
        ("192.0.2.12", "lost-tree")]

    def roll_call():
        reply = json.loads(head.cli("poll", "tv", "--json", check=False).stdout)
        return {each["peer"]: each["answered"] for each in reply["sessions"]}

    expected = {"192.0.2.10": True, "192.0.2.11": True, "192.0.2.12": True, "192.0.2.99": False}
    wait_for(lambda: roll_call() == expected, "a roll call that every tail answers in time")

    capture = finish_capture()
    assert not tshark(capture, "_ws.malformed || _ws.expert.severity >= warning", "frame.number")
    reports = tshark(capture, "bfd.flags.p == 1 && ip.dst == 192.0.2.1",
                     "ip.src", "udp.dstport", "bfd.sta", "bfd.diag", "bfd.flags.m")
    assert {tuple(each.values()) for each in reports} == {
        ("192.0.2.12", "4784", "0x01", "0x01", "0")}
    assert tshark(capture, "bfd.flags.f == 1 && ip.dst == 192.0.2.12", "frame.number")
    # A tail that is Up only ever answers, so it was a Poll that found the repair.
    assert not tshark(capture, "ip.dst == 192.0.2.1 && bfd.sta == 3 && bfd.flags.f == 0",
                      "frame.number")
