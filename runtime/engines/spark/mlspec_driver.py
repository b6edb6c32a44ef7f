"""The driver's side of the Spark bridge: turns each request of mlspec's Node process into a Spark job.

It moves bytes, and knows nothing of rows, features or solvers. The tasks are Java's: see java/Jobs.java.
"""

from __future__ import annotations

import json
import os
import re
import threading
import time
import traceback
import uuid
import weakref
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

from mlspec_channel import Channel
from mlspec_java import collect, load_class, name_file
from mlspec_slots import await_executors, count_slots
from py4j.protocol import Py4JError, Py4JJavaError  # type: ignore[import-untyped]
from pyspark import SparkContext

Header = dict[str, Any]

# How many contributions one task, or the driver, adds up.
FAN_IN = "16"
# After this many jobs in a row that reach no further worker, the workers are loaded wherever Spark runs their tasks.
MAX_STALLS = 2

# The reply of a worker that must be loaded again.
LOST = b""
# Starts a reply that lists the workers whose tasks ran on the wrong executor.
MISPLACED = b"misplaced"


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


_shipped: weakref.WeakKeyDictionary[SparkContext, str] = weakref.WeakKeyDictionary()
_shipping = threading.Lock()


def ship(context: SparkContext, files: Sequence[Sequence[str]]) -> str:
    """Sends mlspec's files to the executors, once for a context. Gives their archive's name."""
    with _shipping:
        if context not in _shipped:
            archive = name_file(context, ".zip")
            with zipfile.ZipFile(archive, "w") as package:
                for source, name in files:
                    for path in [Path(source), *Path(source).rglob("*")]:
                        if path.is_file():
                            package.write(path, Path(name) / path.relative_to(source))
            context.addArchive(archive.as_uri())
            _shipped[context] = archive.name
        return _shipped[context]


class Driver:
    """One run. Its public methods answer the requests of their names, which `BridgeRequest` in bridge.ts lists.

    Several may share a SparkContext, beside other jobs, and none needs a setting of it.
    """

    def __init__(self, context: SparkContext, header: Header) -> None:
        self.context = context
        self.java: Any = context
        conf = context.getConf()
        self.fan_in = max(2, int(conf.get("spark.mlspec.fanIn", FAN_IN)))
        self.tag = f"mlspec-{uuid.uuid4().hex}"
        self.jobs = load_class(context, "Jobs", "Tasks", "Processes", "NodeProcess", "Launcher", "Blocks").newInstance()
        # A local master starts no executor that would get spark.executorEnv.
        environment = context.environment if self.java._jsc.isLocal() else {}
        cores = int(conf.get("spark.task.cpus", "1"))
        self.jobs.open(self.java._jsc, ship(context, header["files"]), header["node"], cores, environment)
        # Java's RDDs, with a partition for each worker: the rows that it is loaded from, and its token.
        self.blocks: Any = None
        self.tokens: Any = None
        # Tokens from before a worker was lost. They keep the other workers alive until those have new ones.
        self.old_tokens: list[Any] = []
        # The broadcasts that an RDD may still need.
        self.shared: list[Any] = []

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
        """Frees what the run holds on the executors, its workers too. Stopping the context does so as well."""
        with suppress(Py4JError, AttributeError):
            for tokens in filter(None, [*self.old_tokens, self.tokens]):
                tokens.unpersist(True)
            for each in self.shared:
                each.destroy(False)

    def _share(self, content: bytes) -> Any:
        self.shared.append(self.java._jsc.broadcast(content))
        return self.shared[-1]

    def _regroup(self, rdd: Any, groups: Sequence[Iterable[int]], places: Sequence[str] = ()) -> Any:
        """An RDD with a partition for each group of `rdd`'s. A place is where its task had better run."""
        lines = (" ".join([place, *map(str, group)]) for group, place in zip(groups, places or [""] * len(groups)))
        return self.jobs.regroup(rdd, "\n".join(lines))

    def _locate(self, rdd: Any, partition: int) -> str:
        """Where Spark would rather compute a partition, or nothing."""
        first = self.java._jsc.sc().getPreferredLocs(rdd.rdd(), partition).headOption()
        return "" if first.isEmpty() else str(first.get().toString())

    def _path(self, text: str) -> tuple[Any, Any]:
        path = self.java._jvm.org.apache.hadoop.fs.Path(text)
        return path, path.getFileSystem(self.java._jsc.hadoopConfiguration())

    def locate_driver(self, header: Header) -> list[bytes]:
        """`DriverAddress` in direct.ts, or null if rounds are to be jobs."""
        conf = self.context.getConf()
        host = conf.get("spark.driver.host")
        address = {"host": host, "bind": conf.get("spark.driver.bindAddress") or host, "fanIn": self.fan_in}
        is_direct = conf.get("spark.mlspec.directRounds", json.dumps(header["isDefault"])).strip().lower() == "true"
        return [json.dumps(address if is_direct else None).encode()]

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

    def _read_tasks(self, tasks: Sequence[Header]) -> Any:
        """An RDD with a partition of chunks for each `ReadingTask` of inputs.ts."""
        jvm, context = self.java._jvm, self.java._jsc
        conf = jvm.org.apache.hadoop.conf.Configuration(context.hadoopConfiguration())
        conf.setInt("mlspec.tasks", len(tasks))
        for i, task in enumerate(tasks):
            listed = (",".join([quote(path), *map(str, offsets)]) for path, *offsets in task["ranges"])
            conf.set(f"mlspec.task.{i}", " ".join(listed))
        any_class = jvm.java.lang.Class.forName("java.lang.Object")
        return context.newAPIHadoopRDD(conf, load_class(self.context, "Ranges"), any_class, any_class).values()

    def _on_pieces(self, op: str, header: Header, job: bytes) -> Any:
        headers = (json.dumps({"op": op, "pieces": task["pieces"]}) for task in header["tasks"])
        self.shared.append(shared := self.jobs.shareLines("\n".join(headers)))
        return self.jobs.read(self._read_tasks(header["tasks"]), shared, self._share(job))

    def scan(self, header: Header, job: bytes) -> list[bytes]:
        with self._tagged(header):
            return collect(self.context, self._on_pieces("scan", header, job))

    def write(self, header: Header, job: bytes) -> list[bytes]:
        with self._tagged(header):
            self.jobs.write(self._on_pieces("predict", header, job), header["folder"])
        return []

    def shuffle(self, header: Header, job: bytes) -> list[bytes]:
        self.blocks = self.jobs.shuffle(self._on_pieces("route", header, job), header["workers"])
        return []

    def load_workers(self, _: Header, replay_log: bytes) -> list[bytes]:
        """Has the next job load each worker, and cache a token there.

        Rounds run on the tokens, so Spark sends their tasks to the right executors without reading any rows.
        """
        blocks = self.blocks
        if self.tokens:
            # A worker that is still there need not be loaded.
            workers = range(blocks.getNumPartitions())
            places = [self._locate(self.tokens, worker) for worker in workers]
            blocks = self._regroup(blocks, [[worker] for worker in workers], places)
            self.old_tokens.append(self.tokens)
        self.tokens = self.jobs.load(blocks, self.tag, self._share(replay_log))
        return []

    def _repeat(self, run: Callable[[list[int]], list[bytes]], parts: int) -> list[bytes]:
        """Runs the parts of a job, and again those with a task on the wrong executor.

        Spark runs a task elsewhere when its executor has been busy for the locality wait, or is excluded. A worker that
        has answered gives the same reply at once, so a busy executor is free the next time. An excluded one never is.
        """
        pending = list(range(parts))
        replies: dict[int, bytes] = {}
        unreached: set[bytes] | None = None
        stalls = 0
        while stalls < MAX_STALLS:
            results = dict(zip(pending, run(pending)))
            replies.update({part: reply for part, reply in results.items() if not reply.startswith(MISPLACED)})
            if LOST in replies.values():
                break
            misplaced = {worker for part in pending if part not in replies for worker in results[part].split()[1:]}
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
        shared = self.java._jsc.broadcast(message)
        workers = self.tokens.getNumPartitions()
        levels, roots = 0, workers
        while roots > self.fan_in:
            levels, roots = levels + 1, -(-roots // self.fan_in)

        def run(wanted: list[int]) -> list[bytes]:
            span, tokens = self.fan_in**levels, self.tokens
            if len(wanted) < roots:
                leaves = [[worker] for root in wanted for worker in range(workers)[root * span : (root + 1) * span]]
                tokens = self._regroup(tokens, leaves)
            replies = self.jobs.perform(tokens, self.tag, shared)
            for _ in range(levels):
                replies = self.jobs.merge(replies, self.fan_in)
            return collect(self.context, replies)

        try:
            with self._tagged(header):
                replies = self._repeat(run, roots)
            while self.old_tokens:
                self.old_tokens.pop().unpersist(False)
            return replies
        finally:
            shared.destroy(False)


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
