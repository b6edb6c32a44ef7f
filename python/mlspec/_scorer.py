"""Scores Arrow batches in a Node process. interop/spark/scoring.ts is the other side."""

from __future__ import annotations

import json
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlspec import MlspecError
from mlspec._fields import Field

Array = NDArray[Any]

# A process is kept this long for the next task or call, which then finds its kernels loaded.
IDLE_SECONDS = 5
# A batch is taken to be one of this many, when the back end is chosen.
EXPECTED_BATCHES = 16
# A slice of about this size stays in the cache on its way to the kernels.
SLICE_BYTES = 1 << 21


class Description(NamedTuple):
    classes: list[str]
    givesClasses: bool
    hasProbabilities: bool
    outputs: int
    predictionCol: str
    # Each input's `name`, and the `width` of one that is a vector.
    columns: list[dict[str, Any]]


class Scores(NamedTuple):
    # Each row's position among the classes, or its value.
    predictions: Array
    raw: Array
    probabilities: Array
    warnings: list[str]


class Scorer:
    def __init__(self, launcher: Sequence[str]) -> None:
        # It imports a module of mlspec's installation, which has been found by now.
        from mlspec._process import Process

        self.process = Process([*launcher, "pyspark-score"])
        self.model: bytes | None = None
        self.description: Description | None = None

    def ask(self, header: dict[str, Any], frames: Iterable[Any]) -> list[bytes]:
        try:
            self.process.send(chain([json.dumps(header).encode()], frames))
            return list(self.process.frames())
        except RuntimeError as error:
            raise MlspecError(str(error)) from None
        except (EOFError, ConnectionError):
            raise self.process.explain_end() from None

    def open(self, model: bytes, file: str = "<model>") -> Description:
        if not self.description or model != self.model:
            self.description = Description(**json.loads(self.ask({"op": "open", "file": file}, [model])[0]))
            self.model = model
        return self.description

    def score(self, fields: Sequence[Field], batch: Any, partition: int | None = None, first: int = 0) -> Scores:
        """`first` rows of the partition came before. Precondition: a model is open, and the batch has rows."""
        step = max(1, batch.num_rows * SLICE_BYTES // max(1, batch.nbytes))
        slices = (batch.slice(at, step).serialize() for at in range(0, batch.num_rows, step))
        header = {
            "op": "score",
            "fields": [field._asdict() for field in fields],
            "file": "<DataFrame>" if partition is None else f"<DataFrame partition {partition}>",
            "first": first,
            "bytes": EXPECTED_BATCHES * batch.nbytes,
        }
        warnings, *frames = self.ask(header, slices)
        predictions, raw, probabilities = (np.frombuffer(b"".join(frames[i::3])) for i in range(3))
        rows = batch.num_rows
        return Scores(predictions, raw.reshape(rows, -1), probabilities.reshape(rows, -1), json.loads(warnings))


idle: dict[Scorer, threading.Timer] = {}
# A forked process must not share its parent's sockets.
os.register_at_fork(after_in_child=idle.clear)


def end_if_idle(scorer: Scorer) -> None:
    if idle.pop(scorer, None):
        scorer.process.close()


def take_idle() -> Scorer | None:
    try:
        scorer, timer = idle.popitem()
    except KeyError:
        return None
    timer.cancel()
    return scorer if scorer.process.child.poll() is None else None


@contextmanager
def borrow_scorer(find_launcher: Callable[[], Sequence[str]]) -> Iterator[Scorer]:
    scorer = take_idle() or Scorer(find_launcher())
    try:
        yield scorer
    except BaseException:
        # A message may be half sent.
        scorer.process.close()
        raise
    idle[scorer] = timer = threading.Timer(IDLE_SECONDS, end_if_idle, [scorer])
    timer.daemon = True
    timer.start()
