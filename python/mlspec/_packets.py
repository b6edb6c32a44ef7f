"""Turns Arrow batches into the packets that data/formats/frame.ts reads."""

from __future__ import annotations

import json
import math
import struct
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mlspec import MlspecError

# A packet of about this size stays in the cache on its way to the kernels.
PACKET_BYTES = 1 << 21
MAX_EXACT = 1 << 53

Array = NDArray[Any]


class Field(NamedTuple):
    """A column as mlspec sees it. A `vector` is three Arrow columns, an `unused` one none, and any other one."""

    name: str
    kind: str
    # How deep an array nests, and the shape of a row's array or vector once that is known.
    depth: int = 0
    shape: tuple[int, ...] | None = None
    # Spark's perceptron refuses what mlspec would impute.
    refuses_missing: bool = False

    def arrow_types(self, string: Any) -> list[Any]:
        if self.kind == "vector":
            return [pa.int32(), pa.list_(pa.int32()), pa.list_(pa.float64())]
        if self.kind in ("string", "spelled"):
            return [string]
        found = pa.int64() if self.kind == "long" else pa.float64()
        for _ in range(self.depth):
            found = pa.list_(found)
        return [] if self.kind == "unused" else [found]


class Place(NamedTuple):
    """Where a batch starts."""

    partition: int | None
    first: int

    @property
    def file(self) -> str:
        return "<DataFrame>" if self.partition is None else f"<DataFrame partition {self.partition}>"

    def refuse(self, rows: Array, message: str, cure: str) -> None:
        """Raises an error at the first of these rows, if there is any."""
        if len(rows) > 0:
            raise MlspecError(f"{self.file}:{self.first + int(rows[0]) + 1}: error: {message}\n  help: {cure}")


class Vectors(NamedTuple):
    """Dense values, or with `starts` and `indices` the entries of sparse rows. Without a shape, all rows are null."""

    shape: tuple[int, ...] | None
    values: Array
    starts: Array | None = None
    indices: Array | None = None


def to_numpy(column: Any) -> Array:
    """A null number becomes NaN."""
    return np.asarray(column.to_numpy(zero_copy_only=False))


def count_items(lists: Any) -> Array:
    return to_numpy(pc.list_value_length(lists).fill_null(0)).astype(np.int64)


def check_lengths(field: Field, lengths: Array, wanted: int, rows: Array, place: Place) -> None:
    wrong = np.flatnonzero(lengths != wanted)
    if len(wrong) > 0:
        message = f"`{field.name}` has {lengths[wrong[0]]} values in this row, where {wanted} are expected"
        place.refuse(rows[wrong], message, "give every row as many")


def spread_rows(values: Array, shape: tuple[int, ...], present: Array, rows: int) -> Vectors:
    if len(present) == rows:
        return Vectors(shape, values)
    filled = np.full((rows, math.prod(shape)), np.nan)
    filled[present] = values.reshape(len(present), math.prod(shape))
    return Vectors(shape, filled.ravel())


def read_arrays(field: Field, lists: Any, present: Array, place: Place) -> Vectors:
    rows, owners, shape = len(lists), present, []
    lists = lists.drop_null() if lists.null_count else lists
    for level in range(field.depth):
        lengths = count_items(lists)
        is_known = field.shape is not None and len(field.shape) >= field.depth
        shape.append(field.shape[level] if field.shape and is_known else int(lengths[0]) if len(lengths) else 0)
        check_lengths(field, lengths, shape[-1], owners, place)
        lists = lists.flatten()
        if level + 1 < field.depth:
            owners = np.repeat(owners, lengths)
    if field.shape:
        check_lengths(field, np.array([math.prod(shape)]), math.prod(field.shape), present, place)
    # Two dimensions are an image of one channel.
    return spread_rows(to_numpy(lists), field.shape or tuple(shape + [1] * (len(shape) == 2)), present, rows)


def read_ml_vectors(field: Field, columns: Sequence[Any], present: Array, place: Place) -> Vectors:
    sizes, indices, lists = columns
    rows, counts, values = len(lists), count_items(lists), to_numpy(lists.flatten())
    is_sparse = to_numpy(sizes.is_valid())
    lengths = np.where(is_sparse, to_numpy(sizes.fill_null(0)), counts)[present]
    width = math.prod(field.shape) if field.shape else int(lengths[0])
    check_lengths(field, lengths, width, present, place)
    if not is_sparse.any():
        return spread_rows(values, (width,), present, rows)
    if is_sparse.all():
        return Vectors((width,), values, np.append(0, np.cumsum(counts)), to_numpy(indices.flatten()))
    # Among sparse rows, a dense one lists every index, and so does a null one.
    entries = np.where(is_sparse, counts, width)
    starts = np.append(0, np.cumsum(entries))
    positions = np.arange(starts[-1]) - np.repeat(starts[:-1], entries)
    positions[np.repeat(is_sparse, entries)] = to_numpy(indices.flatten())
    filled = np.full(starts[-1], np.nan)
    filled[np.repeat(to_numpy(lists.is_valid()), entries)] = values
    return Vectors((width,), filled, starts, positions)


def read_vectors(field: Field, columns: Sequence[Any], place: Place) -> Vectors:
    rows = len(columns[-1])
    is_present = to_numpy(columns[-1].is_valid())
    present = np.flatnonzero(is_present)
    if field.refuses_missing:
        place.refuse(np.flatnonzero(~is_present), f"`{field.name}` is null in this row", "remove the row")
    if len(present) == 0:
        return Vectors(field.shape, np.full(rows * math.prod(field.shape or [0]), np.nan))
    if field.kind == "vector":
        read = read_ml_vectors(field, columns, present, place)
    else:
        read = read_arrays(field, columns[0], present, place)
    if read.shape and 0 in read.shape:
        place.refuse(present, f"`{field.name}` has no values in this row", "give it some, or leave the column out")
    if not np.isfinite(read.values).all():
        bad = np.flatnonzero(~np.isfinite(read.values) if field.refuses_missing else np.isinf(read.values))
        owners = (
            bad // (len(read.values) // rows) if read.starts is None else read.starts.searchsorted(bad, "right") - 1
        )
        place.refuse(owners, f"a value of `{field.name}` is not a finite number", "correct it, or remove the row")
    return read


def read_cells(field: Field, column: Any) -> tuple[dict[str, Any], Array]:
    kind = field.kind
    if kind == "long":
        least, most = (end.as_py() or 0 for end in pc.min_max(column).values())
        kind = "double" if max(-least, most) <= MAX_EXACT else "spelled"
        column = column.cast(pa.float64() if kind == "double" else pa.string())
    if kind not in ("string", "spelled"):
        return {"name": field.name, "kind": kind}, to_numpy(column)
    coded = column.dictionary_encode()
    ids = to_numpy(coded.indices.fill_null(-1)).astype(np.int32) + 2
    # Spark does not check that a string is UTF-8.
    words = [word.decode(errors="replace") for word in coded.dictionary.cast(pa.large_binary()).to_pylist()]
    return {"name": field.name, "kind": kind, "words": words}, ids


def split_columns(fields: Sequence[Field], batch: Any) -> Iterator[tuple[Field, list[Any]]]:
    columns = iter(batch.columns)
    return ((field, [next(columns) for _ in field.arrow_types(None)]) for field in fields)


def pack(fields: Sequence[Field], batch: Any, place: Place) -> bytes:
    cells: list[dict[str, Any]] = []
    vectors: list[dict[str, Any]] = []
    cell_buffers: list[Array] = []
    vector_buffers: list[Array] = []
    for field, columns in split_columns(fields, batch):
        if field.kind == "unused":
            cells.append({"name": field.name, "kind": "unused"})
        elif field.kind in ("vector", "array"):
            shape, values, starts, indices = read_vectors(field, columns, place)
            vectors.append({"name": field.name, "kind": "dense" if starts is None else "sparse", "shape": shape})
            vector_buffers += [each.astype(np.uint32) for each in (starts, indices) if each is not None] + [values]
        else:
            heading, values = read_cells(field, columns[0])
            cells.append(heading)
            cell_buffers.append(values)
    buffers = cell_buffers + vector_buffers
    described = {"file": place.file, "first": place.first, "rows": batch.num_rows, "cells": cells, "vectors": vectors}
    text = json.dumps({**described, "buffers": [each.nbytes for each in buffers]}).encode()
    # Padded, the length also cannot start with gzip's first byte, by which a stream would be taken for compressed.
    text += b" " * (-len(text) % 8)
    parts: list[Any] = [struct.pack("<q", len(text)), text]
    for each in buffers:
        parts += [np.ascontiguousarray(each).data, bytes(-each.nbytes % 8)]
    return b"".join(parts)


def cut(batch: Any, place: Place) -> Iterator[tuple[Any, Place]]:
    """Cuts a batch into the rows of its packets."""
    step = max(1, batch.num_rows * PACKET_BYTES // max(1, batch.nbytes))
    for at in range(0, batch.num_rows, step):
        yield batch.slice(at, step), place._replace(first=place.first + at)
