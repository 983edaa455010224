"""A head, a bridge and three silent tails."""

from lab import tshark, wait_for

HEAD = """
ports: [{name: core0, device: eth0, addresses: [192.0.2.1/24, "2001:db8::1/64"]}]
heads:
  - {name: v4, labels: 1000, interval: 100ms}
  - {name: v6, labels: 1001, interval: 100ms, encapsulation: ipv6, entropy-label: 4242}
  - {name: gach, labels: 1002, interval: 100ms, encapsulation: gach, upstream-assigned: true}
  - {name: group4, groups: 232.1.1.1, interval: 100ms}
  - {name: group6, groups: "ff3e::8000:1", interval: 100ms}
"""

TAIL = """
ports: [{name: core0, device: eth0, addresses: [192.0.2.%d/24]}]
tails:
  - {name: lsps, labels: 1000-1002}
  - {name: groups, groups: [232.1.1.1, "ff3e::8000:1"]}
"""


def test_a_cut_branch_takes_down_that_tail_only(lab):
    hosts = {name: lab.host(name) for name in ("head", "tail0", "tail1", "tail2")}
    switch = lab.bridge(**hosts)
    finish_capture = lab.capture(switch, "br0")
    tails = [lab.daemon(f"tail{i}", TAIL % (10 + i), hosts[f"tail{i}"]) for i in range(3)]
    head = lab.daemon("head", HEAD, hosts["head"])
    for tail in tails:
        tail.wait_sessions(5, state="up")

    switch.ip("link set tail1 nomaster")
    wait_for(lambda: len(tails[1].events(state="down")) == 5, "five Downs")
    for event in tails[1].events(state="down"):
        assert event["diag"] == "control-expiry" and not event["suspect"]
        assert event["time_us"] - event["last_rx_us"] >= event["detection_time_us"] == 300_000
    switch.ip("link set tail1 master br0")
    tails[1].wait_sessions(5, state="up")
    assert not tails[0].events(state="down") and not tails[2].events(state="down")

    head.stop()
    for tail in tails:
        tail.wait_sessions(5, state="down", diag="neighbor-down", remote_state="admin-down")

    capture = finish_capture()
    assert not tshark(capture, "_ws.malformed || _ws.expert.severity >= warning", "frame.number")
    packets = tshark(capture, "bfd", "mpls.label", "ip.dst", "ipv6.dst", "bfd.flags.m",
                     "bfd.flags.d", "bfd.your_discriminator", "udp.checksum.status")
    assert {(each["mpls.label"], each["ip.dst"] or each["ipv6.dst"]) for each in packets} == {
        ("1000", "127.0.0.1"), ("1001,7,4242", "100:0:0:1::1"), ("", "232.1.1.1"),
        ("", "ff3e::8000:1")}
    assert {tuple(each.values())[3:] for each in packets} == {("1", "1", "0x00000000", "1")}
    # This tshark does not know channel 0x0013, but can find it.
    assert tshark(capture, "eth.type == 0x8848 && pwach.channel_type == 0x13", "frame.number")
    assert tshark(capture, "igmp.maddr == 232.1.1.1", "frame.number")
    assert tshark(capture, "icmpv6.mldr.mar.multicast_address == ff3e::8000:1", "frame.number")
