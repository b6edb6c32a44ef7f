"""Runs one training: interop/spark/fitting.ts, beside a driver on the caller's session."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

from pyspark.sql import DataFrame

from mlspec import MlspecError, MlspecWarning
from mlspec._scorer import Description
from mlspec.spark._columns import Leaf
from mlspec.spark._installation import describe_installation, find_launcher, require_context
from mlspec.spark._transform import ModelFile

# How often training starts, if the rows change under it.
MAX_ATTEMPTS = 3


class Fitted(NamedTuple):
    file: ModelFile
    report: dict[str, Any] | None
    losses: list[float]


def fit(frame: DataFrame, request: dict[str, Any], leaves: Sequence[Leaf], weights: bytes | None = None) -> Fitted:
    context = require_context(frame.sparkSession)
    if frame.isStreaming:
        raise MlspecError("error: mlspec cannot train on a stream\n  help: train on a DataFrame that is no stream")
    header = describe_installation()
    # These import modules of mlspec's installation, which has been found by now.
    from mlspec._process import Process
    from mlspec.spark._driver import ROWS_CHANGED, FrameDriver

    level = frame.storageLevel
    for attempt in range(MAX_ATTEMPTS):
        # A cache of the caller's will do, unless it has failed to keep the rows the same.
        is_cached = attempt == 0 and (level.useMemory or level.useDisk)
        driver = FrameDriver(context, header, frame, is_cached, leaves, request, weights)
        result, model = driver.run(Process([*find_launcher(), "pyspark-fit"]))
        if ROWS_CHANGED not in driver.failure:
            break
    for text in result["warnings"]:
        # The caller of `Estimator.fit`.
        warnings.warn(text, MlspecWarning, stacklevel=4)
    if "error" in result:
        raise MlspecError(result["error"])
    return Fitted(ModelFile(model, Description(**result["description"])), result.get("report"), result["losses"])
