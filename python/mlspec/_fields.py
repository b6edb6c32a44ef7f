"""A DataFrame's columns as mlspec sees them. data/formats/frame/frame.ts reads their Arrow batches."""

from __future__ import annotations

from typing import Any, NamedTuple

import pyarrow as pa


class Field(NamedTuple):
    """`Field` in frame.ts. A `vector` is three Arrow columns, an `unused` one none, and any other one."""

    name: str
    kind: str
    # How deep an array nests, and the shape of a row's array or vector if that is known.
    depth: int = 0
    shape: tuple[int, ...] | None = None
    refusesMissing: bool = False

    def arrow_types(self) -> list[Any]:
        """For a model's input, which is never `unused`."""
        if self.kind == "vector":
            return [pa.int32(), pa.list_(pa.int32()), pa.list_(pa.float64())]
        if self.kind in ("string", "spelled"):
            return [pa.string()]
        found = pa.int64() if self.kind == "long" else pa.float64()
        for _ in range(self.depth):
            found = pa.list_(found)
        return [found]
