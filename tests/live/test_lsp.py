"""BFD and LSP Ping over LSPs between two daemons, with tshark as the judge."""

import time

from lab import tshark, wait_for

INGRESS = """
ports: [{name: core0, device: eth0, addresses: [192.0.2.1/24, "2001:db8::1/64"]}]
ingresses:
  - &v4 {name: v4, push: 2004, next-hop: 192.0.2.2, fec: {type: ldp, prefix: 198.51.100.2/32},
         interval: 100ms, multiplier: 10, demand: true}
  - {<<: *v4, name: v6, push: 2006, next-hop: "2001:db8::2",
     fec: {type: ldp, prefix: "2001:db8:1::2/128"}}
heads:
  - {name: tree, labels: 1000, interval: 100ms, multiplier: 10, fec: %s}
"""

EGRESS = """
ports: [{name: core0, device: eth0, addresses: [192.0.2.2/24, "2001:db8::2/64"]}]
egresses:
  - {name: v4, labels: 2004, fec: {type: ldp, prefix: 198.51.100.2/32}, interval: 100ms,
     multiplier: 10}
  - {name: v6, labels: 2006, fec: {type: ldp, prefix: "2001:db8:1::2/128"}, interval: 100ms,
     multiplier: 10}
tails:
  - {name: tree, labels: 1000, bootstrap: lsp-ping, fec: %s}
"""

TREE = "{type: rsvp-p2mp, p2mp-id: 7, tunnel-id: 5, sender: 192.0.2.1, lsp-id: 9}"

CUT = """
table bridge cut {
  chain forward { type filter hook forward priority 0; ether type 0x8847 drop; }
}
"""

DOWN, INIT, UP = 1, 2, 3


def start(lab):
    hosts = {name: lab.host(name) for name in ("near", "far")}
    switch = lab.bridge(**hosts)
    finish_capture = lab.capture(hosts["near"], "eth0")
    far = lab.daemon("far", EGRESS % TREE, hosts["far"])
    near = lab.daemon("near", INGRESS % TREE, hosts["near"])
    return near, far, switch, finish_capture


def await_demand(near, far):
    """Returns the times between which the egresses had every reason to be silent."""
    near.wait_sessions(2, type="ingress", state="up", demand=True)
    far.wait_sessions(2, type="egress", state="up", remote_demand=True)

    def await_packets(count):
        before = {each["name"]: each["tx_packets"] for each in near.sessions(type="ingress")}
        wait_for(lambda: all(each["tx_packets"] >= before[each["name"]] + count
                             for each in near.sessions(type="ingress")), "the ingress's packets")
        return time.time()

    return await_packets(10), await_packets(15)


def bfd_packets(capture, ip):
    fields = {"port": "udp.dstport", "state": "bfd.sta", "diag": "bfd.diag", "p": "bfd.flags.p",
              "f": "bfd.flags.f", "d": "bfd.flags.d", "mine": "bfd.my_discriminator",
              "yours": "bfd.your_discriminator", "tx": "bfd.desired_min_tx_interval",
              "ttl": "ip.ttl" if ip == "ip" else "ipv6.hlim"}
    found = tshark(capture, f"bfd.flags.m == 0 && {ip}", "frame.time_epoch", "mpls.label",
                   f"{ip}.src", f"{ip}.dst", *fields.values())
    return [{"time": float(each["frame.time_epoch"]), "label": each["mpls.label"],
             "src": each[f"{ip}.src"], "dst": each[f"{ip}.dst"],
             **{name: int(each[field], 0) for name, field in fields.items()}} for each in found]


def check_story(capture, ip, label, near, far, quiet_times):
    request, reply = (
        tshark(capture, f"mpls_echo.reply_mode == 2 && mpls_echo.msg_type == {kind} && {ip}",
               "mpls.label", "mpls_echo.msg_type", "mpls_echo.return_code",
               "mpls_echo.bfd_discriminator")[0] for kind in (1, 2))
    assert tuple(request.values())[:3] == (label, "1", "0")
    assert tuple(reply.values())[:3] == ("", "2", "3")
    ingress, egress = (int(each["mpls_echo.bfd_discriminator"], 0) for each in (request, reply))

    packets = bfd_packets(capture, ip)
    assert packets[0]["src"] == far, "the egress speaks first"
    for each in packets:
        ends = (egress, ingress) if each["src"] == far else (ingress, egress)
        assert (each["mine"], each["yours"]) == ends
        if each["label"]:
            assert (each["label"], each["src"], each["port"], each["ttl"]) == (label, near, 3784, 1)
            assert each["dst"].startswith(("127.", "::ffff:127."))
        else:
            assert ({each["src"], each["dst"]}, each["port"]) == ({near, far}, 4784)

    demand = [{"src": near, "state": UP, "p": 1, "d": 1}, {"src": far, "state": UP, "f": 1}]
    story = [
        {"src": far, "state": DOWN},
        {"src": near, "state": INIT},
        *demand,
        {"src": far, "state": DOWN, "diag": 1, "p": 1},
        {"src": near, "state": DOWN, "f": 1, "d": 0, "label": ""},
        {"src": near, "d": 0, "label": label, "tx": 1_000_000},
        *demand,
    ]
    rest = iter(packets)
    for step in story:
        assert any(step.items() <= each.items() for each in rest), step
    for begin, end in quiet_times:
        assert {each["src"] for each in packets if begin < each["time"] < end} == {near}


def test_bootstrap_demand_cut_and_repair(lab):
    near, far, switch, finish_capture = start(lab)
    quiet_times = [await_demand(near, far)]
    switch.nft(CUT)
    for name in ("v4", "v6"):
        wait_for(lambda: near.events(name=name, state="down", diag="neighbor-down"), "the Down")
        assert far.sessions(name=name)[0]["diag"] == "control-expiry"
    switch.nft("delete table bridge cut")
    quiet_times.append(await_demand(near, far))
    far.wait_sessions(1, type="tail", state="up")

    capture = finish_capture()
    assert not tshark(capture, "_ws.malformed || _ws.expert.severity >= warning", "frame.number")
    check_story(capture, "ip", "2004", "192.0.2.1", "192.0.2.2", quiet_times)
    check_story(capture, "ipv6", "2006", "2001:db8::1", "2001:db8::2", quiet_times)
    announcement = tshark(capture, "mpls.label == 1000 && mpls_echo.reply_mode == 1",
                          "mpls_echo.tlv.fec.type", "mpls_echo.bfd_discriminator")[0]
    assert [int(value, 0) for value in announcement.values()] == [
        17, near.sessions(type="head")[0]["local_discriminator"]]

    near.stop()
    far.wait_sessions(0, type="egress")


def test_ping_prints_source_code_and_round_trip(lab):
    near, far, _, _ = start(lab)
    near.wait_sessions(3, state="up")
    patient = ("--count", "1", "--timeout", "20s")

    lines = near.cli("ping", "v6", *patient).stdout.splitlines()
    assert lines[0].startswith("seq 1 label 2006 from 2001:db8::2 in ")
    assert lines[0].endswith("s: egress for the FEC (code 3/1)")
    assert lines[-1] == "1 sent, 1 received, 1 succeeded"

    [reply] = near.json("ping", "tree", "--responder", "192.0.2.2", *patient)["replies"]
    assert (reply["source"], reply["code"]) == ("192.0.2.2", 3) and reply["rtt_us"] > 0
    silent = near.cli("ping", "tree", "--responder", "192.0.2.3", "--count", "1", "--timeout",
                      "200ms", check=False)
    assert silent.returncode == 1 and "seq 1 label 1000: no reply" in silent.stdout

    far.cli("del", "v4")
    failed = near.cli("ping", "v4", *patient, check=False)
    assert failed.returncode == 1 and "label unknown (code 11/1)" in failed.stdout
    assert far.cli("ping", "v6", check=False).returncode == 2
