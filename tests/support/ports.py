"""Ports for servers that restart."""

import os
import socket
from contextlib import suppress
from itertools import cycle, islice

# Below the ports that the system hands out, so that none is taken while its server is down.
# Each test process has a block of its own.
_BLOCK = 500
_FIRST = 12_000 + os.getpid() % 40 * _BLOCK
_ports = cycle(range(_FIRST, _FIRST + _BLOCK))


def free_port():
    for port in islice(_ports, _BLOCK):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise RuntimeError(f"The {_BLOCK} ports from {_FIRST} are all in use")
