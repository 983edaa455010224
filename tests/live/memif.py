"""Daemons joined by memif, which needs no root."""

import socket

from lab import wait_for


def port(lab, role):
    """The start of a configuration: the server has 192.0.2.2, and the client 192.0.2.1."""
    return f"""
ports:
  - name: link
    device: "net_memif0,role={role},socket={lab.dir}/memif.sock,socket-abstract=no"
    addresses: 192.0.2.{2 if role == "server" else 1}/24
"""


def pair(lab, server, client):
    return (lab.daemon("server", port(lab, "server") + server),
            lab.daemon("client", port(lab, "client") + client))


def wait_up(daemon, count, timeout=60):
    wait_for(lambda: daemon.json("stats")["sessions"]["up"] == count, f"{count} Up", timeout)


def free_tcp_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]
