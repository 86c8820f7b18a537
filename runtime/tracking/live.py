"""A tracker on the network, heard on a thread of its own. The head stays where it last was."""

import math
import socket
import threading
import time
from contextlib import suppress

from cavebake.artifacts.formats import TrackerEntry
from cavebake.errors import UserError, printable, some_of, warn
from cavebake.io.addresses import LOOPBACK, TrackerAddress
from cavebake.runtime.tracking import packets, vrpn
from cavebake.runtime.tracking.packets import WandReport
from cavebake.runtime.tracking.poses import RoomCalibration, TrackedPose, smoothed
from cavebake.runtime.tracking.wand import LOST, Wand

_TICK = 0.1  # seconds between looks at whether to stop
_RETRY = 0.5
_SILENCE = 10.0  # after which a VRPN server is taken to be gone


class LiveTracker:
    def __init__(
        self,
        address: TrackerAddress,
        keys: TrackerEntry,
        viewer: list[float],
        wand: Wand | None = None,
        has_head: bool = True,
    ) -> None:
        """It also tells a wand what the same source says of it."""
        self._address = address
        self._keys = keys
        self._wand = wand
        self._has_head = has_head
        self._room = RoomCalibration(keys, address.protocol, viewer)
        self._pose: TrackedPose | None = None
        self.poses = self.malformed = 0
        self._heard = self._seen = 0.0  # when any packet, and when a pose, last came
        self._trouble = self._flaw = ""  # with the connection; of the last malformed packet
        self._absence = self._warned = ""  # of our device from a VRPN server
        self._stop = threading.Event()
        if address.protocol == "vrpn":
            self._thread = threading.Thread(target=self._keep_connected, daemon=True)
        else:
            self._thread = threading.Thread(target=self._listen, args=[self._bound()], daemon=True)
        self._thread.start()

    def pose(self) -> TrackedPose | None:
        return self._pose

    @property
    def status(self) -> str:
        now = time.perf_counter()
        protocol, host, port, _ = self._address
        if self.poses and now - self._seen < LOST:
            state = "tracking"
        elif self._absence:
            state = self._absence
        elif self._heard and now - self._heard < LOST:
            state = "body not seen"
        else:
            alone = ", which only this machine reaches" * (host == LOOPBACK and protocol != "vrpn")
            state = self._trouble or f"nothing arrives at {host}:{port}{alone}"
        return f"{state}; {self.poses} poses, {self.malformed} malformed{self._flaw}"

    def close(self) -> None:
        self._stop.set()
        self._thread.join(1)

    def _bound(self) -> socket.socket:
        port = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            port.bind((self._address.host, self._address.port))
        except (OSError, TypeError) as error:
            port.close()
            raise UserError(
                f"Cannot listen at {self._address.host}:{self._address.port} ({error}). "
                "Name an address of this machine, and close other programs that use the port."
            ) from None
        port.settimeout(_TICK)
        return port

    def _listen(self, port: socket.socket) -> None:
        with port:
            while not self._stop.is_set():
                try:
                    packet = port.recv(65536)
                    self._heard = time.perf_counter()
                    if marker := self._parsed(packet):
                        self._take(marker)
                    if self._wand and (report := packets.flystick(packet, self._wand.keys.body)):
                        self._take(report)
                except ValueError as error:
                    self._flaw = f" ({printable(str(error))[:80]})"
                    self.malformed += 1
                except OSError:
                    continue

    def _parsed(self, packet: bytes) -> TrackedPose | None:
        if self._address.protocol == "dtrack":
            return packets.dtrack(packet, self._keys.body)
        if self._address.protocol == "osc":
            return packets.osc(packet, self._address.name, self._keys.order)
        return packets.opentrack(packet)

    def _keep_connected(self) -> None:
        place = self._address.host, self._address.port
        while not self._stop.is_set():
            try:
                with socket.create_connection(place, 2) as connection:
                    self._converse(connection)
            except (OSError, ValueError) as error:
                self.malformed += isinstance(error, ValueError)
                self._absence = ""
                self._trouble = "retrying {}:{} ({})".format(*place, error)
            if self._wand:
                self._wand.disconnect()
            self._stop.wait(_RETRY)

    def _converse(self, connection: socket.socket) -> None:
        head = (self._address.name, self._keys.body) if self._has_head else None
        wand = (self._address.name, self._wand.keys.body) if self._wand else None
        stream = vrpn.Stream(head, wand)
        connected = last = time.perf_counter()
        connection.sendall(vrpn.COOKIE)
        connection.settimeout(_TICK)
        self._trouble = f"connected, but {self._address.name} reports nothing"
        # Buttons say nothing for as long as nobody presses them.
        patience = _SILENCE if self._has_head else math.inf
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        while not self._stop.is_set() and time.perf_counter() - last < patience:
            with suppress(TimeoutError):
                data = connection.recv(65536)
                if not data:
                    raise ConnectionError("it hung up")
                self._heard = last = time.perf_counter()
                for marker in stream.feed(data):
                    self.malformed += marker is None
                    if marker:
                        self._take(marker)
            if time.perf_counter() > connected + LOST:  # a server names its devices at once
                self._check_name(stream.devices)

    def _check_name(self, devices: list[str]) -> None:
        name = self._address.name
        absence = f"the VRPN server has no device '{name}'; it offers {some_of(devices, 20)}"
        self._absence = printable(absence) if devices and name not in devices else ""
        if self._absence and self._absence != self._warned:
            self._warned = self._absence
            lost, table = ("head", "tracker") if self._has_head else ("wand", "wand")
            warn(f"There is no {lost}: {absence}. Write one before the @ of the {table}'s address.")

    def _take(self, marker: TrackedPose | WandReport) -> None:
        if isinstance(marker, WandReport):
            assert self._wand
            return self._wand.take(marker, marker.pose and self._room.in_rig(marker.pose))
        now = time.perf_counter()
        head = self._room.head(marker)
        self._pose = smoothed(self._pose, head, now - self._seen, self._keys.smoothing)
        self._seen = now
        self.poses += 1
