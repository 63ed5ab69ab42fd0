"""Addresses, and the rule that only a protected link may leave this machine."""

import ipaddress
import re
from dataclasses import dataclass, field

from onboard.errors import InputError

_TCP = re.compile(r"tcp://(?P<host>\[[0-9a-fA-F:.]+\]|[\w.*-]+):(?P<port>[0-9]{1,5})")


@dataclass(frozen=True)
class Keys:
    """CURVE keys in Z85 text."""

    public: bytes
    secret: bytes = field(repr=False)
    peers: frozenset[bytes]
    """The readers that a publisher admits, or the one publisher that a reader trusts."""
    controllers: frozenset[bytes] = frozenset()
    """Those of an aircraft's readers that may change its settings."""


@dataclass(frozen=True)
class Endpoint:
    """An address that has passed the security policy."""

    address: str
    keys: Keys | None = None
    insecure: bool = False

    def __post_init__(self) -> None:
        if self.address.startswith("ipc://") and self.address != "ipc://":
            return
        match = _TCP.fullmatch(self.address)
        if not match or not 0 < int(match["port"]) < 1 << 16:
            raise InputError(
                f"{self.address!r} is not an endpoint. Write tcp://127.0.0.1:5555 or ipc:///path/to/socket."
            )
        if not (is_loopback(match["host"]) or self.keys or self.insecure):
            raise InputError(
                f"{self.address} is not a loopback address, so others could read or forge the stream.\n"
                "Make keys with `ifsar keys` and give --key with --allow or --peer, or give --insecure."
            )

    @property
    def zmq_address(self) -> str:
        # ZeroMQ cannot bind to a host name, and a name must not be able to lead off the machine.
        return self.address.replace("tcp://localhost:", "tcp://127.0.0.1:")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"
