"""Network namespaces, and the processes that a test runs in them."""

import contextlib
import itertools
import json
import os
import pathlib
import re
import shutil
import subprocess
import tempfile
import time

import pytest

ROOT = pathlib.Path(__file__).resolve().parents[2]
BUILD = pathlib.Path(os.environ.get("TREEBEAT_BUILD", ROOT / "build")).resolve()
TREEBEATD = BUILD / "app/treebeatd/treebeatd"
TREEBEAT = BUILD / "app/treebeat/treebeat"
GENERATOR = BUILD / "app/treebeat-gen/treebeat-gen"

_numbers = itertools.count()


def run(*command, check=True, **options):
    result = subprocess.run([str(word) for word in command], capture_output=True, text=True,
                            timeout=options.pop("timeout", 120), **options)
    assert not check or result.returncode == 0, f"{command}: {result.stdout}{result.stderr}"
    return result


def wait_for(condition, what, timeout=30):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.05)
    return value


def need_root():
    if os.geteuid() != 0:
        pytest.skip("needs root")


class Host:
    """A network namespace."""

    def __init__(self, name):
        need_root()
        self.name = f"tb{os.getpid()}-{next(_numbers)}-{name}"
        self.prefix = ["ip", "netns", "exec", self.name]
        run("ip", "netns", "add", self.name)
        self.ip("link set lo up")

    def run(self, *command, **options):
        return run(*self.prefix, *command, **options)

    def ip(self, *commands):
        run("ip", "-n", self.name, "-batch", "-", input="\n".join(commands) + "\n")

    def nft(self, rules):
        self.run("nft", "-f", "-", input=rules)


class Daemon:
    """A treebeatd, and a `treebeat watch` that records its events."""

    def __init__(self, lab, name, config, host):
        self.lab, self.host = lab, host
        self.run_dir = lab.dir / f"{name}.run"
        self.config = lab.dir / f"{name}.yaml"
        self.log = lab.dir / f"{name}.log"
        self.event_file = lab.dir / f"{name}.events"
        self.config.write_text(config)
        self.start()
        watch = [lab.treebeat, "--run-dir", self.run_dir, "watch", "--snapshot", "--json"]
        self.watcher = lab.spawn(watch, self.event_file)

    def start(self):
        self.process = self.lab.spawn(
            [self.lab.treebeatd, "-c", self.config, "--run-dir", self.run_dir], self.log, self.host)

        def answers():
            assert self.process.poll() is None, self.log.read_text()
            return self.cli("stats", check=False).returncode == 0

        wait_for(answers, "the daemon to start")

    def stop(self):
        self.process.terminate()
        assert self.process.wait(20) == 0, self.log.read_text()

    def cli(self, *words, **options):
        return run(self.lab.treebeat, "--run-dir", self.run_dir, *words, **options)

    def json(self, *words, **options):
        return json.loads(self.cli(*words, "--json", **options).stdout)

    def sessions(self, **fields):
        return [session for session in self.json("show")
                if all(session.get(key) == value for key, value in fields.items())]

    def wait_sessions(self, count=1, timeout=30, **fields):
        def matching():
            found = self.sessions(**fields)
            return len(found) == count and [found]

        return wait_for(matching, f"{count} sessions with {fields}", timeout)[0]

    def events(self, event="state", **fields):
        lines = self.event_file.read_text().split("\n")[:-1]
        events = [json.loads(line) for line in lines if line.startswith("{")]
        return [each for each in events if each["event"] == event
                and all(each.get(key) == value for key, value in fields.items())]


class Lab:
    """Makes hosts, links and processes, and takes them all away again."""

    def __init__(self, directory, treebeatd=TREEBEATD, treebeat=TREEBEAT):
        self.dir, self.treebeatd, self.treebeat = directory, treebeatd, treebeat
        self.hosts, self.processes = [], []

    def host(self, name):
        self.hosts.append(Host(name))
        return self.hosts[-1]

    def link(self, one, one_name, other, other_name):
        """A veth pair with default settings."""
        one.ip(f"link add {one_name} type veth peer name {other_name} netns {other.name}",
               f"link set {one_name} up")
        other.ip(f"link set {other_name} up")

    def bridge(self, **hosts):
        """Joins each host's eth0 to a bridge, whose ports have the keywords' names."""
        switch = self.host("switch")
        switch.ip("link add br0 type bridge", "link set br0 up")
        for name, host in hosts.items():
            self.link(switch, name, host, "eth0")
            switch.ip(f"link set {name} master br0")
        return switch

    def spawn(self, command, output, host=None, **options):
        words = [str(word) for word in (host.prefix if host else []) + command]
        with open(output, "ab") as file:
            process = subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=file, stderr=file,
                                       **options)
        self.processes.append(process)
        return process

    def daemon(self, name, config, host=None):
        return Daemon(self, name, config, host)

    def capture(self, host, interface):
        """Starts a capture, and returns a function that ends it and gives the file."""
        path = self.dir / f"{host.name}-{interface}-{next(_numbers)}.pcap"
        log = path.with_suffix(".log")
        process = self.spawn(["tcpdump", "-Z", "root", "--immediate-mode", "-Ui", interface,
                              "-w", path], log, host)
        wait_for(lambda: "listening on" in log.read_text(), "tcpdump to start")

        def finish():
            process.terminate()
            process.wait(20)
            return path

        return finish

    def close(self):
        for process in reversed(self.processes):
            process.kill()
            process.wait()
        for host in self.hosts:
            run("ip", "netns", "delete", host.name, check=False)


@contextlib.contextmanager
def open_lab(**programs):
    # Short, since socket paths go below it; and open, since FRR drops its privileges.
    directory = pathlib.Path(tempfile.mkdtemp(prefix="tb-"))
    directory.chmod(0o755)
    made = Lab(directory, **programs)
    try:
        yield made
    finally:
        made.close()
        for log in sorted(directory.glob("*.log")):  # pytest shows these if the test failed
            print(f"--- {log.name}", *log.read_text(errors="replace").splitlines()[-30:], sep="\n")
        shutil.rmtree(directory)


def tshark(capture, display_filter, *fields):
    """A dictionary for each frame that passes the filter. Checksums are checked."""
    command = ["tshark", "-r", capture, "-n", "-o", "ip.check_checksum:TRUE",
               "-o", "udp.check_checksum:TRUE", "-Y", display_filter, "-T", "fields"]
    for field in fields:
        command += ["-e", field]
    # tshark 4.0 prints a flag as 1 or 0, and later ones as True or False.
    text = re.sub(r"\b(True|False)\b", lambda word: str(int(word[0] == "True")),
                  run(*command).stdout)
    return [dict(zip(fields, line.split("\t"))) for line in text.splitlines()]
