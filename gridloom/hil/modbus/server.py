"""A Modbus TCP server in a thread of its own.

pymodbus reads and writes the messages. The connections are kept here, since its own server leaves
one open that has sent half a frame, or something that is not Modbus.
"""

import asyncio
import errno
import ipaddress
import logging
import os
import socket
import struct
import threading
import time
from contextlib import suppress
from typing import Any, Protocol

from gridloom.errors import InputError
from gridloom.extras import require
from gridloom.hil.modbus.controls import (
    DEVICE_FAILURE,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    RefusalError,
)
from gridloom.hil.spec import endpoint

FIRST_REQUEST_S = 30.0
REST_OF_FRAME_S = 3.0
MAX_CONNECTIONS = 64
_HEADER = struct.Struct(">HHHB")  # transaction, protocol, length and unit
_READ, _READ_INPUTS, _WRITE_ONE, _WRITE_MANY = 3, 4, 6, 16
_KEEPALIVE = {"TCP_KEEPIDLE": 30, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3}


class Registers(Protocol):
    """Both raise `RefusalError`."""

    def read(self, unit: int, address: int, count: int, inputs: bool) -> list[int]: ...

    def write(self, unit: int, address: int, words: list[int]) -> None: ...


def exposure_warning(address: str, read_only: bool) -> str | None:
    """For a numeric address that other machines can reach."""
    if ipaddress.ip_address(address).is_loopback:
        return None
    harm = "read every device" if read_only else "read and command every device"
    return f"Modbus has no authentication: whoever can reach {address} can {harm}."


class Server:
    """It takes its port at once, and accepts clients from `start` on."""

    def __init__(self, registers: Registers, host: str, port: int) -> None:
        self._pdu = require("pymodbus.pdu", "hil", "Modbus")
        self._messages = require("pymodbus.pdu.register_message", "hil", "Modbus")
        self._decoder = self._pdu.DecodePDU(True)
        self._framer = require("pymodbus.framer", "hil", "Modbus").FramerSocket(self._decoder)
        self._registers = registers
        self._socket = _bound(host, port)
        self.host, self.port = self._socket.getsockname()[:2]
        self.requests = self.refused = 0
        """Refused are those that got an exception, or cost their sender the connection."""
        self._heard_at_s: dict[asyncio.StreamWriter, float] = {}
        self._closing = asyncio.Event()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._run, name="gridloom Modbus", daemon=True)

    @property
    def clients(self) -> int:
        return len(self._heard_at_s)

    def start(self) -> None:
        try:
            self._socket.listen(2 * MAX_CONNECTIONS)
        except OSError as error:
            raise _unusable(self.host, self.port, error) from None
        self._thread.start()

    def close(self) -> None:
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._closing.set)
            self._thread.join()
        self._loop.close()
        self._socket.close()

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        server = await asyncio.start_server(self._talk, sock=self._socket)
        await self._closing.wait()
        server.close()

    async def _talk(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if self.clients >= MAX_CONNECTIONS:
            quietest = min(self._heard_at_s, key=self._heard_at_s.__getitem__)
            del self._heard_at_s[quietest]
            quietest.transport.abort()
        self._heard_at_s[writer] = -1 / time.monotonic()  # before all that have spoken
        patience_s: float | None = FIRST_REQUEST_S
        try:
            _keep_alive(writer.get_extra_info("socket"))
            while writer in self._heard_at_s:
                async with asyncio.timeout(patience_s):
                    first = await reader.readexactly(1)
                if not await self._exchange(first, reader, writer):
                    self.refused += 1
                    break
                if writer in self._heard_at_s:
                    self._heard_at_s[writer], patience_s = time.monotonic(), None
                await asyncio.sleep(0)  # a client that sends in bulk must not starve the others
        except (OSError, EOFError, asyncio.CancelledError):
            pass
        finally:
            self._heard_at_s.pop(writer, None)
            writer.transport.abort()

    async def _exchange(
        self, first: bytes, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> bool:
        """False if there is no telling where the next frame begins."""
        with suppress(TimeoutError, EOFError):
            async with asyncio.timeout(REST_OF_FRAME_S):
                header = first + await reader.readexactly(_HEADER.size - 1)
                transaction, protocol, length, unit = _HEADER.unpack(header)
                if protocol or not 2 <= length <= 254:
                    return False
                response = self._answer(unit, await reader.readexactly(length - 1))
                response.transaction_id, response.dev_id = transaction, unit
                writer.write(self._framer.buildFrame(response))
                await writer.drain()
                return True
        return False

    def _answer(self, unit: int, frame: bytes) -> Any:
        self.requests += 1
        try:
            return self._carry_out(unit, frame)
        except RefusalError as refusal:
            code = refusal.code
        except Exception:
            logging.getLogger("gridloom").exception("A Modbus request failed")
            code = DEVICE_FAILURE
        self.refused += 1
        return self._pdu.ExceptionResponse(frame[0], code)

    def _carry_out(self, unit: int, frame: bytes) -> Any:
        function, messages = frame[0], self._messages
        if function not in (_READ, _READ_INPUTS, _WRITE_ONE, _WRITE_MANY):
            raise RefusalError(ILLEGAL_FUNCTION)
        if function == _WRITE_MANY:
            count = int.from_bytes(frame[3:5])
            sound = count > 0 and len(frame) == 6 + 2 * count and frame[5] == 2 * count
        else:
            sound = len(frame) == 5
        if not sound:
            raise RefusalError(ILLEGAL_VALUE)
        request = self._decoder.decode(frame)
        address = request.address
        if function in (_READ, _READ_INPUTS):
            if not 1 <= request.count <= request.MAX_COUNT:
                raise RefusalError(ILLEGAL_VALUE)
            words = self._registers.read(unit, address, request.count, function == _READ_INPUTS)
            if function == _READ_INPUTS:
                return messages.ReadInputRegistersResponse(registers=words)
            return messages.ReadHoldingRegistersResponse(registers=words)
        self._registers.write(unit, address, request.registers)
        if function == _WRITE_ONE:
            return messages.WriteSingleRegisterResponse(
                address=address, registers=request.registers
            )
        return messages.WriteMultipleRegistersResponse(address=address, count=request.count)


def _bound(host: str, port: int) -> socket.socket:
    if not 0 <= port <= 65535:
        raise InputError(f"the port must be from 0 to 65535, not {port}")
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
        listener = socket.socket(family)
    except (OSError, UnicodeError) as error:
        raise _unusable(host, port, error) from None
    try:
        if os.name != "nt":  # there it would let two servers share the port
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
    except OSError as error:
        listener.close()
        raise _unusable(host, port, error) from None
    return listener


def _unusable(host: str, port: int, error: Exception) -> InputError:
    causes: dict[int | None, str] = {
        errno.EADDRINUSE: "the port is in use; choose another with --port",
        errno.EACCES: "the port needs privileges; choose one above 1023 with --port",
        errno.EADDRNOTAVAIL: "--host is not an address of this machine",
    }
    cause = causes.get(getattr(error, "errno", None), getattr(error, "strerror", None) or error)
    return InputError(f"cannot listen on {endpoint(host, port)}: {cause}")


def _keep_alive(connection: socket.socket) -> None:
    """A client that vanished without closing is found within a minute."""
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in _KEEPALIVE.items():
        if hasattr(socket, name):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
