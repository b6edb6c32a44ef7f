"""Adds a model's predictions to a DataFrame, lazily. Only the model's inputs leave the JVM."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple
from uuid import uuid4

import pandas as pd
import pyarrow as pa
from pyspark.ml.functions import array_to_vector
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from mlspec import MlspecError
from mlspec._fields import Field
from mlspec._scorer import Description, borrow_scorer
from mlspec._tasks import Transform, WarningsOnDriver
from mlspec.spark._columns import Leaf, find_leaf, fold, list_leaves, number_columns, quote
from mlspec.spark._installation import find_launcher, require_context, ship


class ModelFile(NamedTuple):
    content: bytes
    description: Description

    @staticmethod
    def open(content: bytes, file: str) -> ModelFile:
        with borrow_scorer(find_launcher) as scorer:
            return ModelFile(content, scorer.open(content, file))

    @property
    def labels(self) -> list[float] | list[str]:
        """The classes as doubles, which Spark's evaluators need, if they are numbers or booleans."""
        classes = self.description.classes
        if classes == ["false", "true"]:
            return [0.0, 1.0]
        try:
            numbers = [float(each) for each in classes]
        except ValueError:
            return classes
        are_plain = all(map(math.isfinite, numbers)) and not any("_" in each for each in classes)
        return numbers if are_plain and len(set(numbers)) == len(numbers) else classes


def to_input(leaf: Leaf, column: dict[str, Any], refuses_missing: bool) -> Field:
    field, width = leaf.to_field(), column.get("width")
    if (field.kind in ("vector", "array")) != (width is not None):
        wanted = "single values" if width is None else f"a vector or an array of {width} numbers"
        raise MlspecError(
            f"error: the column `{leaf.name}` is {leaf.type.simpleString()}, but the model takes {wanted}"
        )
    shape = None if width is None else (width,)
    return field._replace(name=column["name"], shape=shape, refusesMissing=refuses_missing)


def call_on_rows(transform: Transform, leaves: Sequence[Leaf], result: str) -> Column:
    def on_arrow(structs: Any) -> Any:
        return transform.on_arrow(structs)

    def on_pandas(frames: Any) -> Any:
        return transform.on_pandas(frames)

    # Spark tells the kind of a function by these.
    on_arrow.__annotations__ = dict.fromkeys(["structs", "return"], Iterator[pa.Array])
    on_pandas.__annotations__ = dict.fromkeys(["frames", "return"], Iterator[pd.DataFrame])
    functions: Any = F
    fields = transform.fields
    if hasattr(F, "arrow_udf"):
        function = functions.arrow_udf(on_arrow, result)
    else:
        function = functions.pandas_udf(on_pandas, result)
        fields = [field._replace(kind="string") if field.kind == "long" else field for field in fields]
    columns = [each for leaf, field in zip(leaves, fields) for each in leaf.to_arrow(field)]
    scored: Column = function(F.struct(*number_columns(columns)))
    return scored


def add_predictions(
    frame: DataFrame,
    model: ModelFile,
    stage: Any,
    inputs: Sequence[str],
    thresholds: list[float] | None = None,
    refuses_missing: bool = False,
) -> DataFrame:
    """`inputs` name the frame's column for each of the model's. An output that `stage` names "" is left out."""
    context = require_context(frame.sparkSession)
    description, labels = model.description, model.labels
    outputs = {
        "raw": stage.getRawPredictionCol() if labels else "",
        "probability": stage.getProbabilityCol() if description.hasProbabilities else "",
        "prediction": stage.getPredictionCol(),
    }
    outputs = {part: name for part, name in outputs.items() if name}
    taken = [fold(name) for name in frame.columns]
    for name in outputs.values():
        if fold(name) in taken:
            raise MlspecError(
                f"error: the column `{name}` already exists\n  help: drop it, or name the output otherwise"
            )
        taken.append(fold(name))
    every_leaf = list_leaves(frame)
    leaves = [find_leaf(every_leaf, name) for name in inputs]
    fields = [to_input(leaf, column, refuses_missing) for leaf, column in zip(leaves, description.columns)]

    warnings = context.accumulator({}, WarningsOnDriver())
    transform = Transform(model.content, description, fields, labels, thresholds, ship(context), warnings)
    gives_words = description.givesClasses and isinstance(labels[0], str)
    result = f"prediction {'string' if gives_words else 'double'}, raw array<double>, probability array<double>"
    scored = f"mlspec_{uuid4().hex}"

    def output(part: str, name: str) -> Column:
        column = F.col(quote(scored))[part]
        if part != "prediction":
            width = description.outputs if part == "raw" and len(labels) > 2 else len(labels)
            return array_to_vector(column).alias(name, metadata={"ml_attr": {"num_attrs": width}})
        is_index = description.givesClasses and labels == list(range(len(labels)))
        attribute = {"ml_attr": {"type": "nominal", "num_vals": len(labels)}}
        return column.alias(name, metadata=attribute if is_index else {})

    added = frame.select("*", call_on_rows(transform, leaves, result).alias(scored))
    return added.select("*", *(output(*each) for each in outputs.items())).drop(scored)
