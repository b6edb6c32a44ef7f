"""The driver's side of the Spark bridge: turns each request of mlspec's Node process into a Spark job.

It moves bytes, and knows nothing of rows, features or solvers.
"""

from __future__ import annotations

import json
import os
import re
import time
import traceback
import uuid
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import mlspec_executor
from mlspec_executor import Channel, Node, join_lines
from py4j.protocol import Py4JError, Py4JJavaError  # type: ignore[import-untyped]
from pyspark import RDD, SparkContext, StorageLevel

Header = dict[str, Any]

# How many contributions one task, or the driver, adds up.
FAN_IN = "16"
# The job group of the jobs whose tasks wait for a certain executor.
PINNED = "mlspec-pinned"


def escape_glob(path: str) -> str:
    """Escapes a path, since Hadoop would take it as a list of glob patterns."""
    return re.sub(r"[\\*?\[\]{}]", r"\\\g<0>", path).replace(",", "{\\,}")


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


class Driver:
    """Each public method but `watch` answers the request of its name: see `BridgeRequest` in bridge.ts."""

    def __init__(self, context: SparkContext, header: Header, folder: Path) -> None:
        self.context = context
        self.cores = int(context.getConf().get("spark.task.cpus", "1"))
        self.fan_in = max(2, int(context.getConf().get("spark.mlspec.fanIn", FAN_IN)))
        archive = folder / f"mlspec-{uuid.uuid4().hex}.zip"
        with zipfile.ZipFile(archive, "w") as package:
            for source, name in header["files"]:
                for path in [Path(source), *Path(source).rglob("*")]:
                    if path.is_file():
                        package.write(path, Path(name) / path.relative_to(source))
        context.addArchive(archive.as_uri())
        context.addPyFile(Path(mlspec_executor.__file__).as_uri())
        self.node = Node(archive.name, header["node"], self.cores)
        self.blocks: RDD[tuple[int, bytes]] = context.emptyRDD()
        self.tokens: RDD[int] = context.emptyRDD()
        self.replay_log: Any = None
        self.has_lost = False

    def watch(self, channel: Channel) -> None:
        """Cancels jobs that would wait in vain: Spark sits out the locality wait even for an executor that is gone."""
        java: Any = self.context
        known: set[str] = set()
        # Spark may be stopped at any time.
        with suppress(Py4JError, AttributeError):
            while not channel.has_hung_up():
                alive = set(java._jsc.sc().getExecutorMemoryStatus().keySet().mkString(" ").split())
                if known - alive:
                    self.has_lost = True
                    self.context.cancelJobGroup(PINNED)
                known = alive
                time.sleep(1)
            self.context.cancelAllJobs()

    def _collect_pinned(self, results: RDD[bytes]) -> list[bytes]:
        """Collects the results. If an executor is lost meanwhile, gives the empty reply of a lost worker."""
        java: Any = self.context
        self.context.setJobGroup(PINNED, "mlspec")
        try:
            return results.collect()
        except Py4JError:
            if not self.has_lost:
                raise
            self.has_lost = False
            return [b""]
        finally:
            java._jsc.clearJobGroup()

    def _path(self, text: str) -> tuple[Any, Any]:
        java: Any = self.context
        path = java._jvm.org.apache.hadoop.fs.Path(text)
        return path, path.getFileSystem(java._jsc.hadoopConfiguration())

    def workers(self, _: Header) -> list[bytes]:
        return [str(max(1, self.context.defaultParallelism // self.cores)).encode()]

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
        context = self.context
        node = self.node
        shared = context.broadcast(job)

        def whole(path: str) -> RDD[bytes]:
            return context.binaryFiles(escape_glob(path), 1).values()

        def content(source: Header) -> RDD[Any]:
            if source["pieces"]:
                lines: RDD[Any] = context.textFile(escape_glob(source["path"]), source["pieces"], use_unicode=False)
                return lines.mapPartitions(join_lines)
            if "labels" in source:
                return whole(source["labels"]).cartesian(whole(source["path"])).flatMap(list)
            return whole(source["path"])

        def pieces(file: int, source: Header) -> RDD[bytes]:
            return content(source).mapPartitionsWithIndex(
                lambda part, frames: node.call({"op": op, "file": file, "part": part}, chain([shared.value], frames))
            )

        return context.union([pieces(file, source) for file, source in enumerate(header["inputs"])])

    def scan(self, header: Header, job: bytes) -> list[bytes]:
        return self._on_pieces("scan", header, job).collect()

    def write(self, header: Header, job: bytes) -> list[bytes]:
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

    def load_workers(self, _: Header, replay_log: bytes) -> list[bytes]:
        """Loads each worker and caches a token there. Rounds run on the tokens, so no rows pass through Python."""
        node = self.node
        shared = self.context.broadcast(replay_log)

        def load(worker: int, blocks: Iterable[tuple[int, bytes]]) -> list[int]:
            list(node.call({"op": "load", "worker": worker}, chain([shared.value], (block for _, block in blocks))))
            return [worker]

        self.tokens.unpersist()
        if self.replay_log:
            self.replay_log.destroy()
        self.tokens = self.blocks.mapPartitionsWithIndex(load).cache()
        self.replay_log = shared
        self._collect_pinned(self.tokens.map(lambda _: b""))
        return []

    def perform(self, _: Header, message: bytes) -> list[bytes]:
        """Runs a round or a query on every worker, and merges the replies.

        Spark's treeReduce adds in the order of arrival. This tree keeps the workers' order, and so the bits.
        """
        node = self.node
        fan_in = self.fan_in
        shared = self.context.broadcast(message)

        def merge(group: tuple[int, Iterable[tuple[int, bytes]]]) -> tuple[int, bytes]:
            return group[0], b"".join(node.call({"op": "merge"}, (part for _, part in sorted(group[1]))))

        level = self.tokens.map(lambda worker: (worker, node.perform(worker, shared.value)))
        width = self.tokens.getNumPartitions()
        while width > fan_in:
            width = -(-width // fan_in)
            level = level.groupBy(lambda pair: pair[0] // fan_in, width, int).map(merge)
        try:
            return self._collect_pinned(level.values())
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
