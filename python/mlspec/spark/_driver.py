"""The Spark engine's driver, with a DataFrame for its training data."""

from __future__ import annotations

import json
import traceback
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from mlspec_driver import Driver, Header, serve
from mlspec_java import collect, load_class
from pyspark import SparkContext
from pyspark.sql import DataFrame

from mlspec._fields import Field
from mlspec._process import Process
from mlspec.spark._columns import Leaf, match_leaves, number_columns

# The error of a task whose partition Spark has computed again, with other rows.
ROWS_CHANGED = "the copy of a partition was lost, and the DataFrame gives other rows now"


def spread(wanted: Sequence[str], executors: Sequence[str]) -> list[str]:
    """An executor for each worker: the one that it wants, as long as none then has more than its share."""
    share = -(-len(wanted) // len(executors))
    taken = Counter(dict.fromkeys(executors, 0))
    granted = []
    for place in wanted:
        granted.append(place in taken and taken[place] < share)
        taken.update([place] if granted[-1] else [])
    places = list(wanted)
    for worker, is_granted in enumerate(granted):
        if not is_granted:
            places[worker] = min(taken, key=lambda executor: taken[executor])
            taken[places[worker]] += 1
    return places


class FrameDriver(Driver):
    """Adds the requests of interop/spark/fitting.ts."""

    def __init__(
        self,
        context: SparkContext,
        header: Header,
        frame: DataFrame,
        is_cached: bool,
        leaves: Sequence[Leaf],
        settings: Header,
        weights: bytes | None,
    ) -> None:
        super().__init__(context, header)
        self.frame, self.is_cached, self.leaves = frame, is_cached, leaves
        self.settings, self.weights = settings, weights
        # Java's RDDs of the frame's Arrow batches: as they are stored, and as tasks read them.
        self.stored: Any = None
        self.batches: Any = None
        self.result: tuple[Header, bytes] | None = None
        # The traceback of the last request that failed, and an exception that the caller should get as it is.
        self.failure = ""
        self.own_error: Exception | None = None

    def request(self, _: Header) -> list[bytes]:
        return [json.dumps(self.settings).encode(), *([] if self.weights is None else [self.weights])]

    def finish(self, header: Header, model: bytes = b"") -> list[bytes]:
        self.result = header, model
        return []

    def _choose_fields(self, header: Header) -> list[Field]:
        if "perceptron" in self.settings:
            features, label = self.leaves
            return [features.to_field(), Field(label.name, "double")]

        def find(key: str) -> set[str]:
            return {leaf.name for name in header.get(key, []) for leaf in match_leaves(self.leaves, name)}

        inputs = find("columns") if "columns" in header else {leaf.name for leaf in self.leaves}
        used = find("special") | (inputs - find("ignore"))
        return [leaf.to_field() if leaf.name in used else Field(leaf.name, "unused") for leaf in self.leaves]

    def store_frame(self, header: Header) -> list[bytes]:
        """Evaluates the frame once, since the engine scans it several times and a frame need not stay the same."""
        fields = self._choose_fields(header)
        columns = [each for leaf, field in zip(self.leaves, fields) for each in leaf.to_arrow(field)]
        selected: Any = self.frame.select(*number_columns(columns))
        max_rows = int(str(self.frame.sparkSession.conf.get("spark.sql.execution.arrow.maxRecordsPerBatch")))
        frames = load_class(self.context, "Frames", "ArrowBatches", "ArrowColumn").newInstance()
        with self._tagged(header):
            rows = selected._jdf.queryExecution().toRdd().toJavaRDD()
            self.stored = frames.encode(rows, selected._jdf.schema(), max_rows)
            if not self.is_cached:
                self.stored.persist(self.java._jvm.org.apache.spark.api.java.StorageLevels.DISK_ONLY)
            found = [each.decode().split() for each in collect(self.context, frames.measure(self.stored))]
        self.batches = frames.check(self.stored, " ".join(checksum for *_, checksum in found), ROWS_CHANGED)
        partitions = [{"index": i, "rows": int(rows), "size": int(size)} for i, (rows, size, _) in enumerate(found)]
        described = {
            "partitions": [each for each in partitions if each["rows"] > 0],
            "fields": [field._asdict() for field in fields],
        }
        return [json.dumps(described).encode()]

    def _read_tasks(self, tasks: Sequence[Header]) -> Any:
        # The files are those of `data.test`.
        if "ranges" in tasks[0]:
            return super()._read_tasks(tasks)
        return self._regroup(self.batches, [task["partitions"] for task in tasks])

    def keep(self, header: Header) -> list[bytes]:
        """In place of a shuffle: each worker is loaded from some of the frame's partitions, near them if it can be."""
        groups = [task["partitions"] for task in header["tasks"]]
        executors = self.jobs.listExecutors().split()
        wanted = [self._locate(self.batches, group[0]) for group in groups]
        self.blocks = self._regroup(self.batches, groups, spread(wanted, executors) if executors else ())
        return []

    def _answer(self, header: Header, *frames: bytes) -> list[bytes]:
        try:
            return list(getattr(self, header["op"])(header, *frames))
        except Exception as error:
            self.failure = traceback.format_exc()
            # An error of the frame's own making, such as a UDF's, is not for mlspec to reword.
            if header["op"] == "store_frame":
                self.own_error = error
            raise

    def run(self, process: Process) -> tuple[Header, bytes]:
        """Gives the last request of the Node process, and leaves nothing behind in the session."""
        try:
            serve(process, self._answer)
        finally:
            process.close()
            # The session may have been stopped.
            with suppress(Exception):
                if not self.result:
                    self.context.cancelJobsWithTag(self.tag)
                self.close()
                if self.stored:
                    self.stored.unpersist(True)
        if self.own_error:
            raise self.own_error
        if not self.result:
            raise process.explain_end()
        return self.result
