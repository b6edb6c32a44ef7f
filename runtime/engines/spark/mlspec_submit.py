"""What spark-submit runs for the command line: a `Driver` on a SparkContext of its own."""

from __future__ import annotations

import sys
import threading
from pathlib import Path

from mlspec_driver import Driver, Header, serve
from mlspec_executor import Channel
from pyspark import SparkConf, SparkContext

DEFAULTS = {
    "spark.app.name": "mlspec",
    "spark.ui.showConsoleProgress": "false",
    # Workers should spread over the executors, wherever their rows were read.
    "spark.shuffle.reduceLocality.enabled": "false",
}


def start_context() -> SparkContext:
    # Spark's configuration can be read only once the JVM has started.
    SparkContext._ensure_initialized()
    conf = SparkConf()
    for key, value in DEFAULTS.items():
        conf.setIfMissing(key, value)
    return SparkContext(conf=conf)


def main(socket: str) -> None:
    channel = Channel(socket)
    driver: Driver | None = None

    def answer(header: Header, *frames: bytes) -> list[bytes]:
        nonlocal driver
        if driver:
            return list(getattr(driver, header["op"])(header, *frames))
        driver = Driver(start_context(), header, Path(socket).parent)
        threading.Thread(target=driver.watch, args=[channel], daemon=True).start()
        return []

    serve(channel, answer)
    if driver:
        driver.context.stop()


if __name__ == "__main__":
    main(sys.argv[1])
