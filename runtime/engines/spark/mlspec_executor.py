"""The executors' side of the Spark bridge: passes bytes to a Node process that lasts from task to task."""

from __future__ import annotations

import fcntl
import gc
import glob
import hashlib
import json
import os
import resource
import shutil
import socket
import struct
import subprocess
import tempfile
import threading
import time
import zipimport
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from itertools import chain
from typing import Any, NamedTuple

from pyspark import SparkFiles

# The framing is described in channel.ts.
END = -1
FAILURE = -2
LENGTH = struct.Struct("<q")
# A socket's path has at most 103 bytes on macOS and 107 on Linux, some of which the names under TMPDIR take.
MAX_TMPDIR_BYTES = 60
# Without this, Node reserves 10 GiB of address space for each WebAssembly memory. With it, every access is checked.
NO_GUARD_REGIONS = "--disable-wasm-trap-handler"


class Channel:
    def __init__(self, path: str) -> None:
        self.socket = socket.socket(socket.AF_UNIX)
        self.incoming = self.socket.makefile("rb")
        self.socket.connect(path)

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

    def send(self, frames: Iterable[bytes]) -> None:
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


class Node(NamedTuple):
    """How to reach mlspec on an executor."""

    archive: str
    driver_program: str
    cores: int
    # Each run on a SparkContext has Node processes of its own.
    run: str = ""

    def home(self) -> str:
        """Names this run on this executor."""
        where = f"{socket.gethostname()} {SparkFiles.getRootDirectory()} {os.getppid()}"
        return hashlib.sha256(f"{self.archive} {self.run} {where}".encode()).hexdigest()[:16]

    def _folder(self) -> str:
        """The folder for this executor's sockets. Its path is short, as a socket's must be."""
        base = tempfile.gettempdir()
        folder = os.path.join(base if len(os.fsencode(base)) <= MAX_TMPDIR_BYTES else "/tmp", f"mlspec-{self.home()}")
        os.makedirs(folder, 0o700, exist_ok=True)
        if os.lstat(folder).st_uid != os.getuid():
            raise PermissionError(f"{folder} belongs to another user")
        return folder

    def _connect(self, name: str) -> Channel:
        folder = self._folder()
        path = os.path.join(folder, name)
        if channel := try_connect(path):
            return channel
        lock = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if channel := try_connect(path):
                return channel
            with suppress(FileNotFoundError):
                os.unlink(path)
            launcher = os.path.join(SparkFiles.get(self.archive), "cli.cjs")
            arguments = [launcher, "spark-executor", path, str(os.getppid()), str(self.cores)]
            process = start_node(find_node(self.driver_program), arguments)
            while not (channel := try_connect(path)):
                if process.poll() is not None:
                    check_address_limit()
                    raise RuntimeError(f"mlspec's Node process ended with status {process.returncode}")
                time.sleep(0.01)
            return channel
        finally:
            os.close(lock)

    def call(self, header: dict[str, object], frames: Iterable[bytes]) -> Iterator[bytes]:
        """Sends a request to Node. Each worker has a Node process; other work goes to one for this Python process."""
        skip_task_overhead()
        channel = self._connect(f"w{header['worker']}" if "worker" in header else f"p{os.getpid()}")
        errors: list[BaseException] = []

        def feed() -> None:
            try:
                channel.send(chain([json.dumps(header).encode()], frames))
            except BaseException as error:
                errors.append(error)
                with suppress(OSError):
                    channel.socket.shutdown(socket.SHUT_RDWR)

        # Node answers while it still reads, so the request is sent from another thread.
        feeder = threading.Thread(target=feed, daemon=True)
        feeder.start()
        try:
            yield from channel.frames()
            feeder.join()
        except (EOFError, ConnectionError, RuntimeError) as error:
            if errors and not isinstance(errors[0], ConnectionError):
                raise errors[0] from None
            # A worker that dies in a round is loaded again.
            if not isinstance(error, RuntimeError) and header["op"] != "perform":
                check_address_limit()
            raise
        finally:
            channel.close()

    def perform(self, worker: int, message: bytes) -> bytes:
        """Gives no bytes if the Node process dies, which makes the driver load the worker again."""
        try:
            return b"".join(self.call({"op": "perform", "worker": worker}, [message]))
        except (EOFError, ConnectionError):
            return b""

    def stop(self) -> None:
        """Ends this run's Node processes on this executor, which watch their sockets."""
        shutil.rmtree(self._folder(), ignore_errors=True)


@cache
def skip_task_overhead() -> None:
    """Stops PySpark from listing its archives before each task and collecting all garbage after it.

    Those took a quarter of a round.
    """
    zipimport.zipimporter.invalidate_caches = lambda self: None  # type: ignore[method-assign]
    gc.freeze()


def try_connect(path: str) -> Channel | None:
    """Connects to a Node process and waits for its greeting. None if no process answers."""
    try:
        channel = Channel(path)
        list(channel.frames())
    except (OSError, EOFError):
        return None
    return channel


def address_limit() -> int | None:
    """In bytes. PySpark sets it from spark.executor.pyspark.memory, and the processes that it starts inherit it."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return None if limit == resource.RLIM_INFINITY else limit


def check_address_limit() -> None:
    """To be called when Node has died, which is what it does if it cannot reserve memory. See address-space.ts."""
    if limit := address_limit():
        raise RuntimeError("mlspec is limited to " + f"{limit} bytes of address space on {socket.gethostname()}")


def find_node(driver_program: str) -> str:
    """MLSPEC_NODE; or else the archive `node` of spark.archives, the driver's program, or the PATH's."""
    # Archives are unpacked in the working folder, but for a local master.
    roots = [os.getcwd(), SparkFiles.getRootDirectory()]
    if named := os.environ.get("MLSPEC_NODE"):
        candidates = [named, os.path.join(roots[1], named)]
    else:
        patterns = [os.path.join(glob.escape(root), "node", top, "bin", "node") for root in roots for top in ["", "*"]]
        candidates = [*chain.from_iterable(map(glob.glob, patterns)), driver_program, "node"]
    for path in filter(None, map(shutil.which, candidates)):
        # A program for another kind of machine does not start.
        with suppress(OSError):
            version = subprocess.run([path, "--version"], capture_output=True, text=True, check=False).stdout
            if version[1:3].isdigit() and int(version[1:3]) >= 20:
                return path
    raise RuntimeError("mlspec finds no " + f"Node on {socket.gethostname()}")


def start_node(program: str, arguments: list[str], **options: Any) -> subprocess.Popen[bytes]:
    flags = []
    env = dict(os.environ)
    # YARN names its containers, and by default limits their virtual memory.
    if address_limit() or "CONTAINER_ID" in env:
        if subprocess.run([program, NO_GUARD_REGIONS, "--version"], capture_output=True, check=False).returncode == 0:
            flags.append(NO_GUARD_REGIONS)
        # glibc reserves 64 MiB for each thread that allocates.
        env.setdefault("MALLOC_ARENA_MAX", "1")
    # A Python worker's standard input and output are its connection to Spark.
    return subprocess.Popen(
        [program, *flags, *arguments], env=env, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, **options
    )
