"""What the tasks of `fit` and `transform` do on the executors."""

from __future__ import annotations

import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyspark import TaskContext
from pyspark.accumulators import AccumulatorParam

from mlspec import MlspecError, MlspecWarning
from mlspec._packets import Array, Field, Place, cut, pack, read_vectors, split_columns, to_numpy
from mlspec._scorer import Description, Scores, borrow_scorer

# The error of a task whose partition Spark has computed again, with other rows.
ROWS_CHANGED = "mlspec's copy of a partition was lost, and the DataFrame gives other rows now"
BLOCK_WEIGHT = "block weight"


def arrow_schema(fields: Sequence[Field], string: Any) -> Any:
    types = [each for field in fields for each in field.arrow_types(string)]
    return pa.schema([(f"c{i}", each) for i, each in enumerate(types)])


class Partition(NamedTuple):
    """What the first pass over a partition found."""

    rows: int
    size: int
    # Each Arrow batch's CRC-32.
    checksums: list[int]
    # The fields, with the shapes that the partition has.
    fields: list[Field]
    error: str | None = None


class Source(NamedTuple):
    """How the Arrow batches of a training frame are read."""

    fields: list[Field]
    has_large_strings: bool
    # Set for Spark's perceptron, whose label is the last field.
    classes: int | None = None
    block_size: int | None = None

    def _decode(self, message: bytes) -> Any:
        schema = arrow_schema(self.fields, pa.large_string() if self.has_large_strings else pa.string())
        return pa.ipc.read_record_batch(pa.py_buffer(message), schema)

    def _check_labels(self, batch: Any, place: Place) -> None:
        if self.classes:
            labels = to_numpy(batch.columns[-1])
            wrong = np.flatnonzero(~np.isin(labels, np.arange(self.classes)))
            shown = next((f"{label:g}".replace("nan", "missing") for label in labels[wrong]), "")
            message = f"`{self.fields[-1].name}` is {shown}, but must be a whole number from 0 to {self.classes - 1}"
            place.refuse(wrong, message, "index the labels with a StringIndexer, and end `layers` with their number")

    def survey(self, index: int, messages: Iterable[bytes]) -> Iterator[Partition]:
        rows, size, checksums, fields, error = 0, 0, [], list(self.fields), None
        # Spark stores a partition only if it is read to its end.
        for message in messages:
            if error:
                continue
            batch, place = self._decode(message), Place(index, rows)
            try:
                self._check_labels(batch, place)
                fields = [
                    field._replace(shape=read_vectors(field, columns, place).shape)
                    if field.kind in ("vector", "array")
                    else field
                    for field, columns in split_columns(fields, batch)
                ]
            except MlspecError as found:
                error = str(found)
            rows, size = rows + batch.num_rows, size + len(message)
            checksums.append(zlib.crc32(message))
        yield Partition(rows, size, checksums, fields, error)

    def _weigh_blocks(self, rows: Any, first: int, total: int, block_size: int) -> Any:
        """Spark's loss is the mean of its blocks' means, so the rows of a partition's short last block weigh more."""
        rest = total % block_size
        is_last = np.arange(first, first + rows.num_rows) >= total - rest
        weights = pa.array(np.where(is_last, block_size / max(rest, 1), 1.0))
        return pa.RecordBatch.from_arrays([*rows.columns, weights], [*rows.schema.names, BLOCK_WEIGHT])

    def packets(self, index: int, partition: Partition, messages: Iterable[bytes]) -> Iterator[bytes]:
        fields = self.fields + [Field(BLOCK_WEIGHT, "double")] * bool(self.block_size)
        checksums, first = iter(partition.checksums), 0
        for message in messages:
            if zlib.crc32(message) != next(checksums, None):
                raise RuntimeError(ROWS_CHANGED)
            batch = self._decode(message)
            if self.block_size:
                batch = self._weigh_blocks(batch, first, partition.rows, self.block_size)
            yield from (pack(fields, *each) for each in cut(batch, Place(index, first)))
            first += batch.num_rows
        if first != partition.rows:
            raise RuntimeError(ROWS_CHANGED)


class WarningsOnDriver(AccumulatorParam[Any]):
    """Carries the warnings of a lazy `transform` to the driver, and gives each kind once."""

    def zero(self, value: dict[str, str]) -> dict[str, str]:
        return {}

    def addInPlace(self, value1: dict[str, str], value2: dict[str, str]) -> dict[str, str]:
        for kind, text in value2.items():
            if kind not in value1 and TaskContext.get() is None:
                # This is Spark's thread for all accumulators, which must not raise even if warnings are errors.
                try:
                    warnings.warn(text, MlspecWarning, stacklevel=1)
                except MlspecWarning as error:
                    warnings.showwarning(error, MlspecWarning, __file__, 0)
            value1.setdefault(kind, text)
        return value1


def classify_warning(text: str) -> str:
    """A warning's first line without its place and counts, in which the batches differ."""
    return "".join(each for each in text.splitlines()[0].partition("warning")[2] if not each.isdigit())


def to_lists(rows: Array) -> Any:
    return pa.ListArray.from_arrays(np.arange(len(rows) + 1, dtype=np.int32) * rows.shape[1], rows.ravel())


def apply_thresholds(probabilities: Array, thresholds: Sequence[float]) -> Array:
    """Spark's rule: the class with the greatest probability over its threshold, where 0 over 0 never wins."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.nan_to_num(probabilities / np.array(thresholds), nan=-1, posinf=np.inf).argmax(axis=1))


class Transform(NamedTuple):
    """Gives each row a struct of `prediction`, `raw` and `probability`."""

    model: bytes
    description: Description
    fields: list[Field]
    # What is predicted for each class.
    labels: list[float] | list[str]
    thresholds: list[float] | None
    find_launcher: Callable[[], Sequence[str]]
    warnings: Any

    def _to_struct(self, scores: Scores) -> Any:
        values, raw = scores.predictions, scores.raw
        predictions = pa.array(values)
        if self.description.givesClasses:
            chosen = apply_thresholds(scores.probabilities, self.thresholds) if self.thresholds else values
            positions = pa.array(np.nan_to_num(chosen).astype(np.int32), mask=np.isnan(raw).any(axis=1))
            predictions = pa.array(self.labels).take(positions)
        # Spark gives both of two classes a score.
        if len(self.labels) == 2 and raw.shape[1] == 1:
            raw = np.hstack([-raw, raw])
        arrays = [predictions, to_lists(raw), to_lists(scores.probabilities)]
        return pa.StructArray.from_arrays(arrays, ["prediction", "raw", "probability"])

    def on_arrow(self, structs: Iterable[Any]) -> Iterator[Any]:
        context = TaskContext.get()
        place = Place(context.partitionId() if context else None, 0)
        schema = arrow_schema(self.fields, pa.large_string())
        with borrow_scorer(self.find_launcher) as scorer:
            scorer.open(self.model)
            for struct in structs:
                if len(struct) == 0:
                    continue
                columns = [
                    each if pa.types.is_list(each.type) else each.cast(wanted)
                    for each, wanted in zip(struct.flatten(), schema.types)
                ]
                scores = scorer.score(self.fields, pa.RecordBatch.from_arrays(columns, schema.names), place)
                if scores.warnings:
                    self.warnings.add({classify_warning(text): text for text in scores.warnings})
                place = place._replace(first=place.first + len(struct))
                yield self._to_struct(scores)

    def on_pandas(self, frames: Iterable[Any]) -> Iterator[Any]:
        """Before Spark 4.1, a function of columns gets its Arrow batches through pandas. Longs come as strings."""
        fields = [field._replace(kind="string") if field.kind == "long" else field for field in self.fields]
        schema = arrow_schema(fields, pa.string())

        def to_struct(frame: Any) -> Any:
            columns = [pa.array(frame[each.name], each.type, from_pandas=True) for each in schema]
            return pa.StructArray.from_arrays(columns, schema.names)

        for struct in self.on_arrow(map(to_struct, frames)):
            yield pa.RecordBatch.from_struct_array(struct).to_pandas()
