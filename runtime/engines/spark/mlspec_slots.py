"""Finds how many tasks a cluster runs at once.

`defaultParallelism` counts only the executors that have registered, and is 2 before any has. With dynamic allocation
none is even asked for until tasks wait.
"""

from __future__ import annotations

import math
import re
import time
from typing import Any

from pyspark import SparkContext

# With dynamic allocation a slot is asked for with each so many bytes of data, and at least MIN_SLOTS in all. Platforms
# set the most executors to thousands, and a round takes longer with each worker.
BYTES_PER_SLOT = 16 << 20
MIN_SLOTS = 16
# How long to wait for the first executor. This is the default of spark.scheduler.maxRegisteredResourcesWaitingTime.
FIRST_SECONDS = 30.0
# How long to wait for one more: if more are expected, and if the settings do not say how many will come.
NEXT_SECONDS = 10.0
UNEXPECTED_SECONDS = 1.0


def _number(context: SparkContext, key: str, default: int = 0) -> int:
    return int(context.getConf().get(key, str(default)))


def count_slots(context: SparkContext) -> int:
    return max(1, context.defaultParallelism // _number(context, "spark.task.cpus", 1))


def _count_executors(context: SparkContext) -> int:
    java: Any = context
    # The driver is listed too.
    return max(0, len(java._jsc.sc().statusTracker().getExecutorInfos()) - 1)


def _wanted_executors(context: SparkContext, data_bytes: int) -> int:
    """For dynamic allocation."""
    cpus = _number(context, "spark.task.cpus", 1)
    slots = _number(context, "spark.default.parallelism") // cpus or max(MIN_SLOTS, data_bytes // BYTES_PER_SLOT)
    wanted = math.ceil(slots / max(1, _number(context, "spark.executor.cores") // cpus))
    least = max(
        _number(context, f"spark.{key}")
        for key in ["executor.instances", "dynamicAllocation.minExecutors", "dynamicAllocation.initialExecutors"]
    )
    return min(max(wanted, least), _number(context, "spark.dynamicAllocation.maxExecutors", 2**31 - 1))


def _fixed_executors(context: SparkContext) -> int:
    """Without dynamic allocation. 0 if the settings do not say."""
    if found := re.match(r"local-cluster\[\s*(\d+)", str(context.master)):
        return int(found[1])
    if str(context.master).startswith("spark:"):
        cores = _number(context, "spark.executor.cores")
        return _number(context, "spark.cores.max") // cores if cores else 0
    return _number(context, "spark.executor.instances", 2)


def await_executors(context: SparkContext, data_bytes: int) -> None:
    """Asks for executors if allocation is dynamic, and waits for as long as more keep coming."""
    if re.match(r"local(\[|$)", str(context.master)):
        return
    java: Any = context
    present = _count_executors(context)
    if context.getConf().get("spark.dynamicAllocation.enabled", "false").strip().lower() == "true":
        expected = _wanted_executors(context, data_bytes)
        if present < expected:
            # Spark sets this total again as soon as the number of waiting tasks changes, and frees what stays idle.
            java._jsc.sc().requestTotalExecutors(expected, 0, java._jvm.PythonUtils.toScalaMap({}))
        since = time.time()
    else:
        expected = _fixed_executors(context)
        # A session that has been running for a while has all that it will get.
        since = time.time() if present == 0 else min(time.time(), context.startTime / 1000 + FIRST_SECONDS)
    while expected == 0 or present < expected:
        patience = FIRST_SECONDS if present == 0 else NEXT_SECONDS if expected else UNEXPECTED_SECONDS
        if time.time() > since + patience:
            return
        time.sleep(0.05)
        if (now := _count_executors(context)) > present:
            present, since = now, time.time()
