"""What the tasks of `transform` do on the executors."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyspark import TaskContext
from pyspark.accumulators import AccumulatorParam

from mlspec import MlspecWarning
from mlspec._fields import Field
from mlspec._scorer import Array, Description, Scores, borrow_scorer


def arrow_schema(fields: Sequence[Field]) -> Any:
    types = [each for field in fields for each in field.arrow_types()]
    return pa.schema([(f"c{i}", each) for i, each in enumerate(types)])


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
        partition, first = context.partitionId() if context else None, 0
        schema = arrow_schema(self.fields)
        with borrow_scorer(self.find_launcher) as scorer:
            scorer.open(self.model)
            for struct in structs:
                if len(struct) == 0:
                    continue
                columns = [
                    each if pa.types.is_list(each.type) else each.cast(wanted)
                    for each, wanted in zip(struct.flatten(), schema.types)
                ]
                scores = scorer.score(self.fields, pa.RecordBatch.from_arrays(columns, schema.names), partition, first)
                if scores.warnings:
                    self.warnings.add({classify_warning(text): text for text in scores.warnings})
                first += len(struct)
                yield self._to_struct(scores)

    def on_pandas(self, frames: Iterable[Any]) -> Iterator[Any]:
        """Before Spark 4.1, a function of columns gets its Arrow batches through pandas. Longs come as strings."""
        fields = [field._replace(kind="string") if field.kind == "long" else field for field in self.fields]
        schema = arrow_schema(fields)

        def to_struct(frame: Any) -> Any:
            columns = [pa.array(frame[each.name], each.type, from_pandas=True) for each in schema]
            return pa.StructArray.from_arrays(columns, schema.names)

        for struct in self.on_arrow(map(to_struct, frames)):
            yield pa.RecordBatch.from_struct_array(struct).to_pandas()
