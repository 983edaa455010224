"""Debian's BIRD and FRR, each kept to one namespace and one directory of the test's."""

import functools
import json
import shutil
import socket

from lab import run, wait_for


def keep_the_kernel_off(host, interface):
    """With AF_PACKET it would get each frame twice: there, and through the tap."""
    host.ip(f"link set {interface} arp off")
    host.run("sysctl", "-q", f"net.ipv6.conf.{interface}.disable_ipv6=1",
             f"net.ipv4.conf.{interface}.rp_filter=1", "net.ipv4.conf.default.rp_filter=0")


class Bird:
    def __init__(self, lab, name, host, config):
        self.lab, self.host = lab, host
        self.config, self.socket, self.log = (lab.dir / f"{name}.{end}"
                                              for end in ("conf", "ctl", "log"))
        self.write(config)
        self.start()

    def write(self, config):
        self.config.write_text("log stderr all;\nrouter id 192.0.2.2;\nprotocol device {}\n"
                               + config)

    def start(self):
        self.process = self.lab.spawn(["bird", "-f", "-c", self.config, "-s", self.socket],
                                      self.log, self.host)

        def answers():
            assert self.process.poll() is None, self.log.read_text()
            return run("birdc", "-s", self.socket, "show status", check=False).returncode == 0

        wait_for(answers, "BIRD to start")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def ask(self, command):
        return run("birdc", "-s", self.socket, command).stdout

    def reconfigure(self, config):
        self.write(config)
        answer = self.ask("configure")  # BIRD 3 answers before it has finished
        assert "Reconfigured" in answer or "Reconfiguration in progress" in answer, answer
        wait_for(lambda: "Daemon is up and running" in self.ask("show status"), "BIRD to settle")


@functools.cache
def has_bfdctl(daemon):
    """bfdd 8 has a control socket, which later ones lack."""
    usage = run(f"/usr/lib/frr/{daemon}", "--help", check=False)
    return "--bfdctl" in usage.stdout + usage.stderr


class Frr:
    """zebra, and the daemons that `configs` names. `options` has more arguments for some."""

    def __init__(self, lab, name, host, options=None, **configs):
        self.lab, self.name, self.host = lab, name, host
        self.options, self.processes = options or {}, {}
        self.dir = self.directory(lab, name)
        for daemon, config in {"zebra": "", **configs}.items():
            (self.dir / f"{daemon}.conf").write_text(config)
            self.start(daemon)

    @staticmethod
    def directory(lab, name):
        path = lab.dir / name
        path.mkdir(exist_ok=True)
        shutil.chown(path, "frr", "frr")
        return path

    def log(self, daemon):
        return self.lab.dir / f"{self.name}-{daemon}.log"

    def start(self, daemon):
        log = self.log(daemon)
        command = [f"/usr/lib/frr/{daemon}", "-f", self.dir / f"{daemon}.conf",
                   "-i", self.dir / f"{daemon}.pid", "-z", self.dir / "zserv.api",
                   "--vty_socket", self.dir, "-P", "0", "--log", "stdout",
                   *(["--bfdctl", self.dir / "bfdd.sock"] if has_bfdctl(daemon) else []),
                   *self.options.get(daemon, [])]
        # No option moves FRR's log buffers, so this process gets a /var/tmp and a /run of its own.
        private = 'mount -t tmpfs tmpfs /var/tmp && mount -t tmpfs tmpfs /run && exec "$@"'
        process = self.processes[daemon] = self.lab.spawn(
            ["unshare", "--mount", "sh", "-c", private, "sh", *command], log, self.host)

        def answers():
            assert process.poll() is None, log.read_text()
            try:
                return self.ask(daemon, "show version")
            except OSError:
                return False

        wait_for(answers, f"{daemon} to start")

    def kill(self, daemon):
        self.processes[daemon].kill()
        self.processes[daemon].wait()

    def stop(self, daemon):
        self.processes[daemon].terminate()
        self.processes[daemon].wait(20)

    def ask(self, daemon, *commands):
        """The last command's output. This is what vtysh does, without its slow start."""
        with socket.socket(socket.AF_UNIX) as vty:
            vty.settimeout(60)
            vty.connect(str(self.dir / f"{daemon}.vty"))
            for command in ("enable", *commands):
                vty.sendall(command.encode() + b"\0")
                reply = b""
                while reply[-4:-1] != b"\0\0\0":
                    if not (more := vty.recv(65536)):
                        raise ConnectionError(f"{daemon} hung up")
                    reply += more
                assert reply[-1] == 0, f"{command}: {reply[:-4].decode()}"
        return reply[:-4].decode()

    def json(self, daemon, command):
        return json.loads(self.ask(daemon, f"{command} json"))

    def configure(self, daemon, text):
        lines = [line.strip() for line in text.splitlines()]
        self.ask(daemon, "configure terminal", *filter(None, lines), "end")

    def bfd_peers(self, what=""):
        return {peer["peer"]: peer for peer in self.json("bfdd", f"show bfd peers {what}")}


class Cuts:
    """Drops the frames that match an nftables expression as they cross a bridge."""

    def __init__(self, switch):
        self.switch = switch
        switch.nft("table bridge cuts { chain crossing { type filter hook forward priority 0; }; }")

    def drop(self, match):
        self.switch.nft(f"add rule bridge cuts crossing {match} drop")

    def mend(self):
        self.switch.nft("flush chain bridge cuts crossing")
