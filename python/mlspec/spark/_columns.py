"""A DataFrame's columns as mlspec sees them, and the few Arrow types that they travel as."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pyspark.ml.linalg import VectorUDT
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from mlspec import MlspecError
from mlspec._fields import Field

MAX_ARRAY_DEPTH = 3
# For each of Spark's types, the kind of `Field` that it is.
KINDS = {
    **dict.fromkeys(["byte", "short", "integer", "double", "void"], "double"),
    **dict.fromkeys(["boolean", "decimal", "date", "timestamp_ntz", "time"], "spelled"),
    **dict.fromkeys(["string", "char", "varchar"], "string"),
    **{name: name for name in ["float", "long", "timestamp"]},
}


class Leaf(NamedTuple):
    """A column, or a field of a struct, which is named `outer.inner`."""

    name: str
    column: Column
    type: T.DataType

    @property
    def is_vector(self) -> bool:
        return isinstance(self.type, VectorUDT)

    def to_field(self) -> Field:
        depth, item = 0, self.type
        while isinstance(item, T.ArrayType):
            depth, item = depth + 1, item.elementType
        if self.is_vector:
            return Field(self.name, "vector")
        if 0 < depth <= MAX_ARRAY_DEPTH and isinstance(item, T.NumericType):
            return Field(self.name, "array", depth)
        if depth == 0 and item.typeName() in KINDS:
            return Field(self.name, KINDS[item.typeName()])
        raise MlspecError(
            f"error: the column `{self.name}` is of type {self.type.simpleString()}, which mlspec cannot read\n"
            "  help: cast it to a number, a string or an array of numbers, or leave it out with `features.ignore`"
        )

    def to_arrow(self, field: Field) -> list[Column]:
        """The columns that `field.arrow_types` describes."""
        if field.kind == "unused":
            return []
        if field.kind == "vector":
            return [F.unwrap_udt(self.column)[part] for part in ["size", "indices", "values"]]
        if field.kind == "timestamp":
            return [F.unix_micros(self.column).cast("double")]
        if isinstance(self.type, T.TimestampNTZType):
            return [F.translate(self.column.cast("string"), " ", "T")]
        plain = {"string": "string", "spelled": "string", "long": "long"}.get(field.kind, "double")
        return [self.column.cast("array<" * field.depth + plain + ">" * field.depth)]


def quote(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def list_leaves(frame: DataFrame) -> list[Leaf]:
    def flatten(leaf: Leaf) -> Iterator[Leaf]:
        if not isinstance(leaf.type, T.StructType):
            yield leaf
            return
        for each in leaf.type:
            yield from flatten(Leaf(f"{leaf.name}.{each.name}", leaf.column[each.name], each.dataType))

    return [leaf for each in frame.schema for leaf in flatten(Leaf(each.name, F.col(quote(each.name)), each.dataType))]


def fold(name: str) -> str:
    """`foldName` in data/batch.ts."""
    return unicodedata.normalize("NFC", name.strip()).lower()


def match_leaves(leaves: Sequence[Leaf], name: str) -> list[Leaf]:
    return [leaf for leaf in leaves if leaf.name == name] or [leaf for leaf in leaves if fold(leaf.name) == fold(name)]


def find_leaf(leaves: Sequence[Leaf], name: str) -> Leaf:
    found = match_leaves(leaves, name)
    if len(found) != 1:
        names = ", ".join(leaf.name for leaf in leaves)
        problem = "several columns" if found else "no column"
        raise MlspecError(f"error: the DataFrame has {problem} named `{name}`\n  help: its columns are {names}")
    return found[0]


def number_columns(columns: Sequence[Column]) -> list[Column]:
    """Gives the names of `arrow_schema`."""
    return [column.alias(f"c{i}") for i, column in enumerate(columns)]
