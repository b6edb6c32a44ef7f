"""What spark-submit runs for the command line: a `Driver` on a SparkContext of its own."""

from __future__ import annotations

import socket
import sys
import threading

from mlspec_channel import Channel
from mlspec_driver import Driver, Header, serve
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


def main(path: str) -> None:
    connection = socket.socket(socket.AF_UNIX)
    connection.connect(path)
    channel = Channel(connection)
    driver: Driver | None = None

    def answer(header: Header, *frames: bytes) -> list[bytes]:
        nonlocal driver
        if driver:
            return list(getattr(driver, header["op"])(header, *frames))
        driver = Driver(start_context(), header)
        threading.Thread(target=driver.watch, args=[channel], daemon=True).start()
        return []

    serve(channel, answer)
    if driver:
        driver.context.stop()


if __name__ == "__main__":
    main(sys.argv[1])
