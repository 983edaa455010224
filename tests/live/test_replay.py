"""treebeatd --replay, on frames and files that are written here from the specifications."""

import ipaddress
import json
import os
import pathlib
import re
import struct

import pytest

from lab import TREEBEATD, run, tshark

START_US = 1_700_000_000_000_000
SOURCE_MAC = bytes.fromhex("020000000009")
ETHERNET, PPP, COOKED, COOKED2 = 1, 9, 113, 276
DOWN, UP, DEMAND, MULTIPOINT = 1, 3, 0x02, 0x01


def control(state=UP, flags=DEMAND | MULTIPOINT, interval_us=10_000, min_rx_us=0):
    """RFC 5880 §4.1; by default as a head sends it (RFC 8562 §5.13.3)."""
    return struct.pack("!4B5I", 1 << 5, state << 6 | flags, 3, 24, 43, 0, interval_us, min_rx_us, 0)


def checksum(data):
    """RFC 1071, for an even length."""
    return struct.pack("!H", -int.from_bytes(data, "big") % 0xffff or 0xffff)


def udp(source, destination, payload, ttl=1):
    """An IPv4 or IPv6 packet to BFD's port."""
    addresses = ipaddress.ip_address(source).packed + ipaddress.ip_address(destination).packed
    size = 8 + len(payload)
    ports = struct.pack("!3H", 49152, 3784, size)
    pseudo_header = addresses + struct.pack("!2H", 17, size)
    datagram = ports + checksum(pseudo_header + ports + payload) + payload
    if len(addresses) == 32:
        return struct.pack("!IHBB", 6 << 28, size, 17, ttl) + addresses + datagram
    header = struct.pack("!BBHIBB", 0x45, 0, 20 + size, 0, ttl, 17)
    return header + checksum(header + addresses) + addresses + datagram


def label(value, bottom=True):
    """RFC 3032 §2.1."""
    return struct.pack("!I", value << 12 | bottom << 8 | 255)


def gach(source):
    """RFC 9780 §3.2: the GAL, channel 0x0013, and the Source Address TLV after the packet."""
    return (label(13) + struct.pack("!BBH", 0x10, 0, 0x13) + control() +
            struct.pack("!BBHHH", 0, 0, 8, 0, 1) + ipaddress.ip_address(source).packed)


# Each is an Ethertype and what follows it.
PATHS = {
    1000: (0x8847, label(1000) + udp("198.51.100.1", "127.0.0.1", control())),
    1001: (0x8847, label(1001) + udp("2001:db8::1", "100:0:0:1::1", control())),
    1002: (0x8848, label(1002, bottom=False) + gach("198.51.100.7")),
    "232.1.1.1": (0x0800, udp("198.51.100.1", "232.1.1.1", control())),
    "ff3e::8000:1": (0x86dd, udp("2001:db8::1", "ff3e::8000:1", control())),
}


def tagged(vlan, packet):
    return 0x8100, struct.pack("!2H", vlan, packet[0]) + packet[1]


def framed(link, packet):
    ethertype, payload = packet
    if link == COOKED:
        return struct.pack("!3H8sH", 0, 1, 6, SOURCE_MAC, ethertype) + payload
    if link == COOKED2:
        return struct.pack("!HHIHBB8s", ethertype, 0, 2, 1, 0, 6, SOURCE_MAC) + payload
    return bytes.fromhex("020000000077") + SOURCE_MAC + struct.pack("!H", ethertype) + payload


def pcap(packets, link=ETHERNET, order="<", nanoseconds=False, snap=65535):
    """`packets` are pairs of a time in milliseconds and a packet."""
    file = struct.pack(order + "IHHQII", 0xa1b23c4d if nanoseconds else 0xa1b2c3d4, 2, 4, 0, 65535,
                       link)
    for time_ms, packet in packets:
        frame, (seconds, rest) = framed(link, packet), divmod(START_US + time_ms * 1000, 10**6)
        file += struct.pack(order + "4I", seconds, rest * (1000 if nanoseconds else 1),
                            len(frame[:snap]), len(frame)) + frame[:snap]
    return file


def pcapng(packets):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        size = struct.pack("<I", len(body) + 12)
        return struct.pack("<I", kind) + size + body + size

    file = block(0x0a0d0d0a, struct.pack("<IHHq", 0x1a2b3c4d, 1, 0, -1))
    file += block(1, struct.pack("<HHI", ETHERNET, 0, 0))
    for time_ms, packet in packets:
        frame = framed(ETHERNET, packet)
        file += block(6, struct.pack("<5I", 0, *divmod(START_US + time_ms * 1000, 1 << 32),
                                     len(frame), len(frame)) + frame)
    return file


# Every path speaks each 10 ms, but label 1001 is silent between 50 ms and 150 ms.
OUTAGE = [(time_ms, packet) for time_ms in range(0, 201, 10) for path, packet in PATHS.items()
          if path != 1001 or not 50 < time_ms < 150]


@pytest.fixture
def replay(tmp_path):
    def play(capture, *words, config=None, status=0):
        (tmp_path / "in").write_bytes(capture)
        if config:
            (tmp_path / "test.yaml").write_text(config)
            words += ("-c", tmp_path / "test.yaml")
        result = run(TREEBEATD, "--replay", tmp_path / "in", *words, check=False)
        assert result.returncode == status, result.stderr
        return result

    return play


def state_events(result):
    return [event for event in map(json.loads, result.stdout.splitlines())
            if event["event"] == "state"]


def story(result):
    """The path, new state and time in milliseconds of each change."""
    return [(event.get("label") or event["group"], event["state"],
             (event["time_us"] - START_US) // 1000) for event in state_events(result)]


def fates(result):
    return {fate: int(count) for count, fate in re.findall(r"(\d+) (\w+)", result.stderr)}


ALL_UP = [(path, "up", 0) for path in PATHS]


@pytest.mark.parametrize("capture", [
    pcap(OUTAGE), pcap(OUTAGE, order=">", nanoseconds=True), pcapng(OUTAGE), pcap(OUTAGE, COOKED),
    pcap(OUTAGE, COOKED2), pcap([(time, tagged(11, packet)) for time, packet in OUTAGE]),
    pcap([(time, tagged(100, tagged(200, packet))) for time, packet in OUTAGE]),
], ids=["pcap", "big-endian", "pcapng", "cooked", "cooked2", "vlan", "two-tags"])
def test_every_format_shows_the_outage_and_its_end_is_none(replay, capture):
    result = replay(capture, "--json")
    assert story(result) == ALL_UP + [(1001, "down", 80), (1001, "up", 150)]
    assert [event["peer"] for event in state_events(result)[:5]] == [
        "198.51.100.1", "2001:db8::1", "198.51.100.7", "198.51.100.1", "2001:db8::1"]
    down = state_events(result)[-2]
    assert 30_000 <= down["time_us"] - down["last_rx_us"] <= 30_100
    assert down.items() >= {"peer": "2001:db8::1", "remote_discriminator": 43, "from": "up",
                            "diag": "control-expiry", "suspect": False}.items()
    assert fates(result) == {"frames": len(OUTAGE), "accepted": len(OUTAGE)}


def test_packets_that_the_capture_cut_short_make_a_down_suspect(replay):
    padded = 0x8847, label(1000) + udp("198.51.100.1", "127.0.0.1", control() + bytes(9000))
    packets = [(0, PATHS[1000])] + [(time_ms, padded) for time_ms in range(10, 201, 10)]
    assert story(replay(pcap(packets), "--json")) == [(1000, "up", 0)]
    result = replay(pcap(packets, snap=128), "--json")
    assert [(each["state"], each["suspect"]) for each in state_events(result)] == [
        ("up", False), ("down", True)]
    assert fates(result)["frame_too_long"] == 20


def test_a_configuration_chooses_the_vlan_and_the_paths(replay):
    packets = [(0, tagged(11, PATHS[1000])), (1, tagged(11, PATHS[1001])),
               (2, tagged(12, PATHS[1000])), (3, tagged(13, PATHS[1000])), (4, PATHS[1000])]
    result = replay(pcap(packets), config="""
        ports: [{name: red, device: absent0, vlan: 11}, {name: blue, device: absent0, vlan: 12}]
        tails: [{name: a, port: red, labels: 1000}, {name: b, port: blue, labels: 1000}]""")
    assert [line for line in result.stdout.splitlines() if "->" in line] == [
        "2023-11-14T22:13:20.000000Z tail a label 1000 peer 198.51.100.1: down -> up",
        "2023-11-14T22:13:20.002000Z tail b label 1000 peer 198.51.100.1: down -> up"]
    assert fates(result) == {"frames": 5, "accepted": 2, "unknown_path": 1, "unknown_vlan": 2}


def test_what_would_be_sent_is_written_and_is_the_same_each_time(replay, tmp_path):
    hello = 0x0800, udp("192.0.2.1", "192.0.2.2", control(DOWN, 0, 1_000_000, 1_000_000), ttl=255)
    capture = pcap([(time_ms, hello) for time_ms in range(0, 5001, 1000)])
    config = """
        ports: {name: p, device: absent0, addresses: 192.0.2.2/24,
                neighbors: {192.0.2.1: "02:00:00:00:00:09"}}
        peers: {name: r1, address: 192.0.2.1}
        heads: {name: radio, labels: 2000, interval: 100ms}"""
    files = tmp_path / "one.pcap", tmp_path / "two.pcap"
    one, two = (replay(capture, "--json", "--write", file, config=config) for file in files)
    assert one.stdout == two.stdout and files[0].read_bytes() == files[1].read_bytes()

    sent = tshark(files[0], "bfd", "frame.time_epoch", "mpls.label", "bfd.sta",
                  "bfd.your_discriminator", "udp.checksum.status")
    assert all(0 <= float(each["frame.time_epoch"]) - START_US / 1e6 <= 5 for each in sent)
    assert 50 <= sum(each["mpls.label"] == "2000" for each in sent) <= 68
    assert {("", "0x02", "0x0000002b", "1"), ("2000", "0x03", "0x00000000", "1")} <= {
        tuple(each.values())[1:] for each in sent}

    assert "of its own" in replay(capture, "--write", tmp_path / "in", status=2).stderr
    assert (tmp_path / "in").read_bytes() == capture


@pytest.mark.parametrize("write", [pcap, pcapng])
def test_a_cut_off_capture_gives_its_events_and_then_an_error(replay, write):
    result = replay(write(OUTAGE[:50])[:-10], "--json", status=1)
    assert story(result) == ALL_UP + [(1001, "down", 80)]
    assert "cut off or damaged after frame 49" in result.stderr


def test_a_foreign_file_is_named_as_such(replay):
    for capture, cause in ((pcap(OUTAGE, PPP), "link type PPP"), (b"", "not a pcap"),
                           (b"ports: []\n" * 10, "not a pcap")):
        result = replay(capture, status=1)
        assert cause in result.stderr and not result.stdout
    assert not replay(pcap([])).stdout


def public(name):
    if not os.environ.get("TREEBEAT_CAPTURES"):
        pytest.skip("TREEBEAT_CAPTURES is not set")
    return (pathlib.Path(os.environ["TREEBEAT_CAPTURES"]) / name).read_bytes()


def frames_of(capture):
    """The frames of a little-endian pcap."""
    at = 24
    while at < len(capture):
        size, = struct.unpack_from("<I", capture, at + 8)
        yield capture[at + 16:at + 16 + size]
        at += 16 + size


def test_arista_single_hop_and_multihop_packets_reach_their_sessions(replay):
    result = replay(public("bfd-multihop.pcap"), config="""
        ports: {name: p, device: absent0, addresses: [161.1.12.12/24, 101.0.0.12/24]}
        peers:
        - {name: a, address: 161.1.12.1, discriminator: 0xd43a40c1}
        - {name: b, address: 101.0.0.1, local-address: 101.0.0.12, multihop: true,
           discriminator: 0x89860b19}
        """)
    # The other 12 are those that this end sent.
    assert fates(result).items() >= {"frames": 40, "accepted": 28, "no_session": 12}.items()


def test_a_ciena_packet_without_a_udp_checksum_is_accepted(replay):
    result = replay(public("bfd_source_port_49152.pcap"), config="""
        ports: {name: p, device: absent0, vlan: 11, addresses: 11.11.11.1/24}
        peers: {name: a, address: 11.11.11.2, discriminator: 0x80000001}""")
    assert fates(result)["accepted"] == 1


def test_micro_bfd_never_reaches_a_single_hop_session(replay):
    result = replay(public("bfd-lag.pcap"), "--json", config="""
        ports: {name: p, device: absent0, addresses: 10.0.0.1/24}
        peers: {name: a, address: 10.0.0.2}""")
    assert fates(result).items() >= {"accepted": 0, "not_bfd": 5}.items()
    assert not state_events(result)


@pytest.mark.parametrize("name, key, fate", [
    ("simple", "type: simple, secret: secret", "accepted"),
    ("simple", "type: simple, secret: secreT", "auth_bad_digest"),
    ("sha1", "type: meticulous-sha1, secret: secret", "auth_bad_digest")])
def test_authenticated_packets_with_a_trailer(replay, name, key, fate):
    capture = public(f"bfd-raw-auth-{name}.pcap")
    frames = list(frames_of(capture))
    config = f"""
        ports: {{name: p, device: absent0, addresses: 192.0.0.1/8}}
        keys: {{name: k, id: 2, {key}}}
        peers: {{name: a, address: 192.85.1.2, keys: k, multihop: %s}}"""
    assert fates(replay(capture, config=config % "false"))["bad_ttl"] == len(frames)

    # With a TTL of 10 they pass only as multihop: give them its UDP port, and no checksum.
    moved = [(i, (0x0800, frame[14:36] + struct.pack("!H2sH", 4784, frame[38:40], 0) + frame[42:]))
             for i, frame in enumerate(frames)]
    assert fates(replay(pcap(moved), config=config % "true"))[fate] == len(frames)


def test_lsp_ping_from_a_ppp_link_is_answered_once_it_is_put_on_ethernet(replay, tmp_path):
    capture = public("lspping-fec-ldp.pcap")
    assert "link type PPP" in replay(capture, status=1).stderr

    labelled = [(100 * i, (0x8847, frame[4:])) for i, frame in enumerate(frames_of(capture))
                if frame[2:4] == b"\x02\x81"]
    replay(pcap(labelled + [(9000, PATHS[1000])]), "--write", tmp_path / "out.pcap", config="""
        ports: {name: p, device: absent0, addresses: 12.1.1.1/24, gateways: 12.1.1.2,
                neighbors: {12.1.1.2: "02:00:00:00:00:09"}}
        egresses: {name: e, labels: 100688, fec: {type: ldp, prefix: 12.1.1.1/32}}""")
    replies = tshark(tmp_path / "out.pcap", "mpls_echo.msg_type == 2", "mpls_echo.sequence",
                     "mpls_echo.return_code")
    assert [tuple(each.values()) for each in replies] == [(str(n), "3") for n in range(1, 6)]
