"""`python -m tests.isolation COMMAND...` runs a command where loopback is the only network, without root.

Where the system has no such namespaces the command runs as it is, and the tests that start Ray skip.
"""

import os
import socket
import struct
import subprocess
import sys
from pathlib import Path


def is_isolated():
    routes, routes6 = Path("/proc/net/route"), Path("/proc/net/ipv6_route")
    if not routes.exists():
        return False
    interfaces = {line.split()[0] for line in routes.read_text().splitlines()[1:]}
    if routes6.exists():
        interfaces |= {line.split()[-1] for line in routes6.read_text().splitlines()}
    return interfaces <= {"lo"}


def unshare(kind):
    """The command prefix for a namespace of one's own, or None if the system refuses."""
    prefix = ["unshare", f"--{kind}", *["--map-root-user"] * (os.getuid() != 0)]
    try:
        return prefix if subprocess.run([*prefix, "true"], capture_output=True).returncode == 0 else None
    except FileNotFoundError:
        return None


def raise_loopback():
    import fcntl

    set_flags, up_and_running = 0x8914, 0x41
    with socket.socket() as control:
        fcntl.ioctl(control, set_flags, struct.pack("16sH22x", b"lo", up_and_running))


if __name__ == "__main__":
    command = sys.argv[1:]
    if command[0] == "--inside":
        raise_loopback()
        command = command[1:]
    elif not is_isolated() and (prefix := unshare("net")):
        command = [*prefix, sys.executable, __file__, "--inside", *command]
    os.execvp(command[0], command)
