"""The driver's side of the Spark bridge: turns each request of mlspec's Node process into a Spark job.

It moves bytes, and knows nothing of rows, features or solvers.
"""

from __future__ import annotations

import json
import os
import re
import shutil
import tempfile
import threading
import time
import traceback
import uuid
import weakref
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any, Union

import mlspec_executor
from mlspec_executor import Channel, Node
from mlspec_ranges import RangeReader
from mlspec_slots import await_executors, count_slots
from py4j.protocol import Py4JError, Py4JJavaError  # type: ignore[import-untyped]
from pyspark import RDD, SparkContext, StorageLevel

Header = dict[str, Any]

# How many contributions one task, or the driver, adds up.
FAN_IN = "16"
# After this many jobs in a row that reach no further worker, the workers are loaded wherever Spark runs their tasks.
MAX_STALLS = 2

# A worker's number, and the executor whose Node process holds its rows.
Token = tuple[int, str]
# What some workers reply; or the numbers of those among them whose tasks ran on the wrong executor.
Reply = Union[bytes, frozenset[int]]
# The reply of a worker that must be loaded again.
LOST = b""


def encode_entries(statuses: Iterable[Any]) -> list[bytes]:
    """Hadoop's file statuses as JSON, in the form of `Entry` in data/io/filesystem.ts."""

    def entry(status: Any) -> Header:
        path = status.getPath()
        found = {"path": path.toString(), "name": path.getName(), "size": status.getLen()}
        found["isFolder"] = status.isDirectory()
        # Hadoop follows local symbolic links silently, and a link may lead into a table.
        if found["isFolder"] and found["path"].startswith("file:"):
            local = found["path"].removeprefix("file:")
            if (real := os.path.realpath(local)) != local:
                found["realPath"] = f"file:{real}"
        return found

    return [json.dumps([entry(status) for status in statuses]).encode()]


_shipped: weakref.WeakKeyDictionary[SparkContext, Node] = weakref.WeakKeyDictionary()
_shipping = threading.Lock()


def ship(context: SparkContext, header: Header) -> Node:
    """Sends mlspec's files to the executors, once for a context."""
    with _shipping:
        if context not in _shipped:
            # Executors that come later fetch the archive too, so it must last as long as the context.
            folder = tempfile.mkdtemp(prefix="mlspec-")
            weakref.finalize(context, shutil.rmtree, folder, ignore_errors=True)
            archive = Path(folder) / f"mlspec-{uuid.uuid4().hex}.zip"
            with zipfile.ZipFile(archive, "w") as package:
                for source, name in header["files"]:
                    for path in [Path(source), *Path(source).rglob("*")]:
                        if path.is_file():
                            package.write(path, Path(name) / path.relative_to(source))
            context.addArchive(archive.as_uri())
            context.addPyFile(Path(mlspec_executor.__file__).as_uri())
            _shipped[context] = Node(archive.name, header["node"], int(context.getConf().get("spark.task.cpus", "1")))
        return _shipped[context]


class Driver:
    """One run. Its public methods answer the requests of their names, which `BridgeRequest` in bridge.ts lists.

    Several may share a SparkContext, beside other jobs, and none needs a setting of it.
    """

    def __init__(self, context: SparkContext, header: Header, folder: Path) -> None:
        self.context = context
        self.folder = folder
        self.fan_in = max(2, int(context.getConf().get("spark.mlspec.fanIn", FAN_IN)))
        self.tag = f"mlspec-{uuid.uuid4().hex}"
        self.node = ship(context, header)._replace(run=self.tag)
        self.reader: RangeReader | None = None
        self.blocks: RDD[tuple[int, bytes]] = context.emptyRDD()
        self.tokens: RDD[Token] = context.emptyRDD()
        self.replay_log: Any = None
        self.is_loaded = False

    @contextmanager
    def _tagged(self, header: Header) -> Iterator[None]:
        """Marks jobs as this run's, and names them for Spark's UI. A tag leaves the caller's job group in place."""
        description: Any = self.context.getLocalProperty("spark.job.description")
        self.context.setJobDescription(f"mlspec: {header['name']}")
        self.context.addJobTag(self.tag)
        try:
            yield
        finally:
            self.context.removeJobTag(self.tag)
            self.context.setJobDescription(description)

    def watch(self, channel: Channel) -> None:
        """Cancels this run's jobs once the Node process has hung up."""
        while not channel.has_hung_up():
            time.sleep(0.2)
        # Spark may be stopped at any time.
        with suppress(Py4JError, AttributeError):
            self.context.cancelJobsWithTag(self.tag)

    def close(self) -> None:
        """Frees what the run holds on the executors. Stopping the context does so too."""
        node = self.node

        def stop(token: Token) -> Reply:
            node.stop()
            return b"stopped" if token[1] == node.home() else frozenset([token[0]])

        with suppress(Py4JError, AttributeError):
            if self.is_loaded:
                self._repeat(lambda workers: self.context.runJob(self.tokens, lambda own: map(stop, own), workers))
            self._unload()
            self.blocks.unpersist()

    def _path(self, text: str) -> tuple[Any, Any]:
        java: Any = self.context
        path = java._jvm.org.apache.hadoop.fs.Path(text)
        return path, path.getFileSystem(java._jsc.hadoopConfiguration())

    def workers(self, header: Header) -> list[bytes]:
        if "bytes" in header:
            await_executors(self.context, header["bytes"])
        return [str(count_slots(self.context)).encode()]

    def match(self, header: Header) -> list[bytes]:
        path, system = self._path(header["path"])
        return encode_entries([system.getFileStatus(path)] if system.exists(path) else system.globStatus(path) or [])

    def find(self, header: Header) -> list[bytes]:
        """Takes no pattern. It is also asked about the folders above the data, which the user may not see."""
        try:
            path, system = self._path(header["path"])
            return encode_entries([system.getFileStatus(path)] if system.exists(path) else [])
        except Py4JJavaError as error:
            if not re.search("Access(Control|Denied)", error.java_exception.getClass().getName()):
                raise
            return encode_entries([])

    def children(self, header: Header) -> list[bytes]:
        path, system = self._path(header["path"])
        return encode_entries(system.listStatus(path))

    def read(self, header: Header) -> list[bytes]:
        path, system = self._path(header["path"])
        stream = system.open(path)
        try:
            if header["offset"] >= system.getFileStatus(path).getLen():
                return [b""]
            stream.seek(header["offset"])
            return [bytes(stream.readNBytes(header["length"]))]
        finally:
            stream.close()

    def _on_pieces(self, op: str, header: Header, job: bytes) -> RDD[bytes]:
        node = self.node
        shared = self.context.broadcast((job, [task["pieces"] for task in header["tasks"]]))

        def read(task: int, chunks: Iterable[bytes]) -> Iterator[bytes]:
            message, pieces = shared.value
            return node.call({"op": op, "pieces": pieces[task]}, chain([message], chunks))

        self.reader = self.reader or RangeReader(self.context, self.folder / f"{self.tag}.jar")
        return self.reader.read([task["ranges"] for task in header["tasks"]]).mapPartitionsWithIndex(read)

    def scan(self, header: Header, job: bytes) -> list[bytes]:
        with self._tagged(header):
            return self._on_pieces("scan", header, job).collect()

    def write(self, header: Header, job: bytes) -> list[bytes]:
        with self._tagged(header):
            self._on_pieces("predict", header, job).saveAsTextFile(header["folder"])
        return []

    def shuffle(self, header: Header, job: bytes) -> list[bytes]:
        def addressed(frames: Iterable[bytes]) -> Iterator[tuple[int, bytes]]:
            remaining = iter(frames)
            return ((int(worker), next(remaining)) for worker in remaining)

        blocks = self._on_pieces("route", header, job).mapPartitions(addressed)
        # On disk, since the Node processes have the same rows in memory.
        self.blocks = blocks.partitionBy(header["workers"], int).persist(StorageLevel.DISK_ONLY)
        return []

    def _unload(self) -> None:
        self.tokens.unpersist()
        if self.replay_log:
            self.replay_log.destroy()
        self.replay_log = None
        self.is_loaded = False

    def load_workers(self, _: Header, replay_log: bytes) -> list[bytes]:
        """Has the next job load each worker, and cache a token there.

        Rounds run on the tokens, so Spark sends their tasks to the right executors, and no rows pass through Python.
        """
        node = self.node
        shared = self.context.broadcast(replay_log)

        def load(worker: int, blocks: Iterable[tuple[int, bytes]]) -> list[Token]:
            list(node.call({"op": "load", "worker": worker}, chain([shared.value], (block for _, block in blocks))))
            return [(worker, node.home())]

        self._unload()
        self.tokens = self.blocks.mapPartitionsWithIndex(load).persist(StorageLevel.MEMORY_AND_DISK)
        self.replay_log = shared
        return []

    def _repeat(self, run: Callable[[list[int]], list[Reply]], parts: int | None = None) -> list[bytes]:
        """Runs the parts of a job, and again those with a task on the wrong executor.

        Spark runs a task elsewhere when its executor has been busy for the locality wait, or is excluded. A worker that
        has answered gives the same reply at once, so a busy executor is free the next time. An excluded one never is.
        """
        pending = list(range(parts or self.tokens.getNumPartitions()))
        replies: dict[int, bytes] = {}
        unreached: frozenset[int] | None = None
        stalls = 0
        while stalls < MAX_STALLS:
            results = dict(zip(pending, run(pending)))
            replies.update({part: reply for part, reply in results.items() if isinstance(reply, bytes)})
            if LOST in replies.values():
                break
            misplaced = frozenset[int]().union(*(reply for reply in results.values() if isinstance(reply, frozenset)))
            if not misplaced:
                return [replies[part] for part in sorted(replies)]
            before = (pending, unreached)
            pending = [part for part in pending if part not in replies]
            unreached = misplaced if unreached is None else unreached & misplaced
            stalls = stalls + 1 if (pending, unreached) == before else 0
        return [LOST]

    def perform(self, header: Header, message: bytes) -> list[bytes]:
        """Runs some rounds or queries on every worker, and merges the replies.

        Spark's treeReduce adds in the order of arrival. This tree keeps the workers' order, and so the bits.
        """
        node = self.node
        fan_in = self.fan_in
        shared = self.context.broadcast(message)
        widths = [self.tokens.getNumPartitions()]
        while widths[-1] > fan_in:
            widths.append(-(-widths[-1] // fan_in))
        span = fan_in ** (len(widths) - 1)

        def answer(token: Token) -> tuple[int, Reply]:
            worker, home = token
            return worker, node.perform(worker, shared.value) if home == node.home() else frozenset([worker])

        def merge(group: tuple[int, Iterable[tuple[int, Reply]]]) -> tuple[int, Reply]:
            parts = [part for _, part in sorted(group[1])]
            if misplaced := [part for part in parts if isinstance(part, frozenset)]:
                return group[0], frozenset[int]().union(*misplaced)
            return group[0], b"".join(node.call({"op": "merge"}, (part for part in parts if isinstance(part, bytes))))

        def run(roots: list[int]) -> list[Reply]:
            wanted = frozenset(roots)
            level = self.tokens.filter(lambda token: token[0] // span in wanted).map(answer)
            for width in widths[1:]:
                level = level.groupBy(lambda pair: pair[0] // fan_in, width, int).map(merge)
            if len(roots) == widths[-1]:
                return level.values().collect()
            return self.context.runJob(level.values(), lambda replies: replies, roots)

        try:
            with self._tagged(header):
                replies = self._repeat(run, widths[-1])
            self.is_loaded = True
            return replies
        finally:
            shared.destroy()


def serve(channel: Channel, answer: Callable[..., list[bytes]]) -> None:
    """Calls `answer` with each request's header and frames, until the Node process hangs up."""
    with suppress(EOFError, ConnectionError):
        while True:
            first, *frames = channel.frames()
            try:
                reply = answer(json.loads(first), *frames)
            except Exception:
                channel.fail(traceback.format_exc())
            else:
                channel.send(reply)
