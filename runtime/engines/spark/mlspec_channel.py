"""Frames over a Unix socket to a Node process. channel.ts is the other side, and describes them."""

from __future__ import annotations

import socket
import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

END = -1
FAILURE = -2
LENGTH = struct.Struct("<q")


class Channel:
    def __init__(self, connected: socket.socket) -> None:
        self.socket = connected
        self.incoming = connected.makefile("rb")

    def _take(self, length: int) -> bytes:
        data = self.incoming.read(length)
        if len(data) < length:
            raise EOFError("mlspec's Node process has ended")
        return data

    def _length(self) -> int:
        return int(LENGTH.unpack(self._take(LENGTH.size))[0])

    def frames(self) -> Iterator[bytes]:
        while (length := self._length()) != END:
            if length == FAILURE:
                raise RuntimeError(self._take(self._length()).decode())
            yield self._take(length)

    def send(self, frames: Iterable[Any]) -> None:
        for frame in frames:
            self.socket.sendall(LENGTH.pack(len(frame)))
            self.socket.sendall(frame)
        self.socket.sendall(LENGTH.pack(END))

    def fail(self, text: str) -> None:
        data = text.encode()
        self.socket.sendall(LENGTH.pack(FAILURE) + LENGTH.pack(len(data)) + data)

    def has_hung_up(self) -> bool:
        try:
            return not self.socket.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT)
        except OSError as error:
            return not isinstance(error, BlockingIOError)

    def close(self) -> None:
        with suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)
        self.incoming.close()
        self.socket.close()
