"""The Spark engine's driver, with a DataFrame for its training data."""

from __future__ import annotations

import json
import traceback
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any

from mlspec_driver import Driver, Header, serve
from pyspark import RDD, SparkContext, StorageLevel
from pyspark.serializers import NoOpSerializer
from pyspark.sql import DataFrame

from mlspec import MlspecError
from mlspec._packets import Field, Place
from mlspec._process import Process
from mlspec._tasks import BLOCK_WEIGHT, Partition, Source
from mlspec.spark._columns import Leaf, match_leaves, number_columns


class FrameDriver(Driver):
    """Adds the requests of interop/spark/fitting.ts."""

    def __init__(
        self,
        context: SparkContext,
        header: Header,
        folder: Path,
        frame: DataFrame,
        leaves: Sequence[Leaf],
        settings: Header,
        weights: bytes | None,
    ) -> None:
        super().__init__(context, header, folder)
        self.frame, self.leaves, self.settings, self.weights = frame, leaves, settings, weights
        self.batches: RDD[bytes] = context.emptyRDD()
        self.source = Source([], False)
        self.partitions: dict[int, Partition] = {}
        self.shared: list[Any] = []
        self.result: tuple[Header, bytes] | None = None
        # The traceback of the last request that failed, and an exception that the caller should get as it is.
        self.failure = ""
        self.own_error: Exception | None = None

    def request(self, _: Header) -> list[bytes]:
        conf = self.context.getConf()
        host = conf.get("spark.driver.host")
        driver = {"host": host, "bind": conf.get("spark.driver.bindAddress") or host, "fanIn": self.fan_in}
        is_direct = conf.get("spark.mlspec.directRounds", "true").lower() != "false"
        request = {**self.settings, "driver": driver} if is_direct else self.settings
        return [json.dumps(request).encode(), *([] if self.weights is None else [self.weights])]

    def finish(self, header: Header, model: bytes = b"") -> list[bytes]:
        self.result = header, model
        return []

    def _choose_source(self, header: Header) -> Source:
        conf = self.frame.sparkSession.conf
        is_large = str(conf.get("spark.sql.execution.arrow.useLargeVarTypes", "false")).lower() == "true"
        is_large &= not self.context.version.startswith("3.")
        if perceptron := self.settings.get("perceptron"):
            features, label = self.leaves
            inputs, *_, classes = perceptron["layers"]
            vectors = features.to_field()._replace(shape=(inputs,), refuses_missing=True)
            return Source([vectors, Field(label.name, "double")], is_large, classes, perceptron["blockSize"])

        def find(key: str) -> set[str]:
            return {leaf.name for name in header.get(key, []) for leaf in match_leaves(self.leaves, name)}

        inputs = find("columns") if "columns" in header else {leaf.name for leaf in self.leaves}
        used = find("special") | (inputs - find("ignore"))
        # An unused column keeps its name, for the spec to mention and for the messages to list.
        fields = [leaf.to_field() if leaf.name in used else Field(leaf.name, "unused") for leaf in self.leaves]
        return Source(fields, is_large)

    def _agree_on_shape(self, position: int) -> Field:
        found = {index: each.fields[position] for index, each in self.partitions.items() if each.fields[position].shape}
        field = next(iter(found.values()), self.source.fields[position])
        for index, other in found.items():
            if other.shape != field.shape:
                shapes = f"{list(other.shape or [])} here, but {list(field.shape or [])} before"
                raise MlspecError(f"{Place(index, 0).file}: error: `{field.name}` has the shape {shapes}")
        if self.partitions and field.kind in ("vector", "array") and not field.shape:
            raise MlspecError(
                f"error: `{field.name}` is null in every row\n  help: leave it out with `features.ignore`"
            )
        return field

    def store_frame(self, header: Header) -> list[bytes]:
        """Evaluates the frame once, since the engine scans it several times and a frame need not stay the same."""
        self.source = source = self._choose_source(header)
        columns = [each for leaf, field in zip(self.leaves, source.fields) for each in leaf.to_arrow(field)]
        selected: Any = self.frame.select(*number_columns(columns))
        # PySpark has no public way to an RDD of Arrow batches that does not pickle them.
        self.batches = RDD(selected._jdf.toArrowBatchRdd().toJavaRDD(), self.context, NoOpSerializer())
        self.batches.persist(StorageLevel.DISK_ONLY)
        with self._tagged(header):
            found = self.batches.mapPartitionsWithIndex(source.survey).collect()
        if error := next((each.error for each in found if each.error), None):
            raise MlspecError(error)
        self.partitions = {index: each for index, each in enumerate(found) if each.rows > 0}
        block = source.block_size
        sizes = {size for each in found if block for size in [min(each.rows, block), each.rows % block]} - {0}
        self.source = source._replace(
            fields=[self._agree_on_shape(position) for position in range(len(source.fields))],
            block_size=block if len(sizes) > 1 else None,
        )
        files = [{"file": Place(index, 0).file, "size": each.size} for index, each in self.partitions.items()]
        weight = {"blockWeight": BLOCK_WEIGHT} if self.source.block_size else {}
        return [json.dumps({"partitions": files, **weight}).encode()]

    def _on_frame(self, op: str, job: bytes, is_first_only: bool = False) -> RDD[bytes]:
        node, source = self.node, self.source
        files = {index: (file, each) for file, (index, each) in enumerate(self.partitions.items())}
        self.shared.append(shared := self.context.broadcast((job, files)))

        def piece(index: int, batches: Iterable[bytes]) -> Iterator[bytes]:
            job, files = shared.value
            remaining = iter(batches)
            if index in files:
                file, partition = files[index]
                packets = islice(source.packets(index, partition, remaining), 1 if is_first_only else None)
                yield from node.call({"op": op, "file": file, "part": 0}, chain([job], packets))
            # Spark replaces a Python worker that leaves any of its input unread.
            deque(remaining, 0)

        return self.batches.mapPartitionsWithIndex(piece)

    def scan_frame(self, header: Header, job: bytes) -> list[bytes]:
        replies = self._on_frame("scan", job, header["isFirstOnly"])
        wanted = list(self.partitions)[: 1 if header["isFirstOnly"] else None]
        with self._tagged(header):
            return self.context.runJob(replies, lambda each: each, wanted)

    def _on_pieces(self, op: str, header: Header, job: bytes) -> RDD[bytes]:
        # Only training rows are routed. Other scans are of the files of `data.test`.
        return self._on_frame(op, job) if op == "route" else super()._on_pieces(op, header, job)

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
                self.batches.unpersist(blocking=True)
                for each in self.shared:
                    each.destroy()
        if self.own_error:
            raise self.own_error
        if not self.result:
            raise MlspecError(f"error: mlspec's Node process ended with status {process.child.returncode}")
        return self.result
