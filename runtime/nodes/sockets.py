"""ZeroMQ sockets, with CURVE where there are keys."""

import struct
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import zmq
import zmq.auth
from zmq.utils import z85

from cavebake.errors import UserError
from cavebake.io.addresses import host_and_port
from cavebake.io.files import require_empty
from cavebake.runtime.nodes.messages import LARGEST, PORT


def write_keys(folder: Path) -> None:
    require_empty(folder)
    folder.mkdir(0o700, parents=True, exist_ok=True)
    for name in ("lead", "follower"):
        Path(zmq.auth.create_certificates(folder, name)[1]).chmod(0o600)


class Link:
    """One end. The lead's listens."""

    def __init__(self, address: str, keys: Path | None, is_lead: bool) -> None:
        try:
            host, port = host_and_port(address.removeprefix("tcp://"), PORT)
        except ValueError as error:
            raise UserError(str(error)) from None
        self.address = f"tcp://{host}:{port}"
        self._context = zmq.Context()
        self.socket: Any = self._context.socket(zmq.ROUTER if is_lead else zmq.DEALER)
        self.socket.maxmsgsize = LARGEST
        self.socket.hwm = 16  # messages
        self.socket.linger = 200  # milliseconds, as are the next two
        self.socket.heartbeat_ivl = 1000  # for a pulled cable
        self.socket.heartbeat_timeout = 5000
        try:
            if keys:
                self._secure(keys, is_lead)
            if is_lead:
                self.socket.router_mandatory = True
                self.socket.bind(self.address)
            else:
                self.socket.immediate = True
                self.socket.connect(self.address)
        except zmq.ZMQError as error:
            self.close()
            raise UserError(
                f"Cannot use {self.address} ({error.strerror}). A lead needs a free port on an IP "
                "address of its own machine."
            ) from None

    def send(self, *parts: bytes) -> bool:
        """Never waits."""
        try:
            self.socket.send_multipart(parts, zmq.NOBLOCK)
        except zmq.ZMQError:
            return False
        return True

    def receive(self, seconds: float) -> list[bytes]:
        return self.socket.recv_multipart() if self.socket.poll(max(0, int(1000 * seconds))) else []

    def close(self) -> None:
        self.socket.close()
        self._context.term()

    def _secure(self, keys: Path, is_lead: bool) -> None:
        own, other = ("lead", "follower") if is_lead else ("follower", "lead")
        try:
            public, secret = zmq.auth.load_certificate(keys / f"{own}.key_secret")
            theirs = zmq.auth.load_certificate(keys / f"{other}.key")[0]
            if len(z85.decode(theirs)) != 32:
                raise ValueError
            self.socket.curve_publickey = public
            self.socket.curve_secretkey = secret
        except (OSError, ValueError, TypeError, LookupError, struct.error, zmq.ZMQError):
            self.close()
            raise UserError(
                f"{keys} needs {own}.key_secret and {other}.key. Make them with `cavebake keys`."
            ) from None
        if not is_lead:
            self.socket.curve_serverkey = theirs
            return
        gate = self._context.socket(zmq.REP)
        gate.bind("inproc://zeromq.zap.01")
        threading.Thread(target=_admit, args=(gate, z85.decode(theirs)), daemon=True).start()
        self.socket.curve_server = True


def _admit(gate: Any, key: bytes) -> None:
    """Answers ZeroMQ's questions (its RFC 27) until the context ends. pyzmq's own authenticator
    runs on asyncio, whose usual loop on Windows cannot watch these sockets."""
    with gate, suppress(zmq.ContextTerminated):
        gate.linger = 0
        while True:
            version, request, _, _, _, *proof = gate.recv_multipart()
            status = b"200" if proof == [b"CURVE", key] else b"400"
            gate.send_multipart([version, request, status, b"", b"", b""])
