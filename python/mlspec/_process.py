"""A Node process that this Python process owns. It ends when its socket is closed."""

from __future__ import annotations

import glob
import os
import resource
import shutil
import socket
import subprocess
from collections.abc import Sequence
from contextlib import suppress

from mlspec_channel import Channel
from pyspark import SparkFiles

from mlspec import MIN_NODE, MlspecError

# Without this, Node reserves 10 GiB of address space for each WebAssembly memory. With it, every access is checked.
NO_GUARD_REGIONS = "--disable-wasm-trap-handler"


def ask_version(*command: str) -> int:
    """The major version that a command line prints, or 0. A program for another kind of machine does not start."""
    with suppress(OSError, ValueError):
        return int(subprocess.run([*command, "--version"], capture_output=True, text=True, check=False).stdout[1:3])
    return 0


def list_candidates(driver_program: str) -> list[str]:
    """MLSPEC_NODE; or else the archive `node` of spark.archives, the driver's program, and the PATH's."""
    # Archives are unpacked in the working folder, but for a local master.
    roots = [os.getcwd(), SparkFiles.getRootDirectory()]
    if named := os.environ.get("MLSPEC_NODE"):
        return [named, os.path.join(roots[1], named)]
    patterns = [os.path.join(glob.escape(root), "node", top, "bin", "node") for root in roots for top in ["", "*"]]
    return [*(path for pattern in patterns for path in glob.glob(pattern)), driver_program, "node"]


def find_shipped(archive: str, driver_program: str) -> list[str]:
    """The start of mlspec's command line on an executor."""
    for path in filter(None, map(shutil.which, list_candidates(driver_program))):
        if ask_version(path) >= MIN_NODE:
            return [path, os.path.join(SparkFiles.get(archive), "cli.cjs")]
    raise MlspecError(
        f"error: the executor on {socket.gethostname()} has no Node {MIN_NODE}\n"
        "  help: install it there, send it with `spark.archives=<node.tar.gz>#node`, "
        "or name it in `spark.executorEnv.MLSPEC_NODE`"
    )


def address_limit() -> int | None:
    """In bytes. PySpark sets it from spark.executor.pyspark.memory, and the processes that it starts inherit it."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return None if limit == resource.RLIM_INFINITY else limit


class Process(Channel):
    def __init__(self, command: Sequence[str]) -> None:
        program, *arguments = command
        env = dict(os.environ)
        # YARN names its containers, and by default limits their virtual memory.
        if address_limit() or "CONTAINER_ID" in env:
            # glibc reserves 64 MiB for each thread that allocates.
            env.setdefault("MALLOC_ARENA_MAX", "1")
            if ask_version(program, NO_GUARD_REGIONS):
                arguments.insert(0, NO_GUARD_REGIONS)
        ours, theirs = socket.socketpair()
        # Otherwise a default timeout of the caller's would leave both ends non-blocking.
        for end in (ours, theirs):
            end.setblocking(True)
        super().__init__(ours)
        with theirs:
            self.child = subprocess.Popen(
                [program, *arguments, str(theirs.fileno())],
                env=env,
                # A Python worker's standard input and output are its connection to Spark.
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                # Ctrl-C is for Python to handle.
                start_new_session=True,
            )

    def explain_end(self) -> MlspecError:
        """Node dies if it cannot reserve memory."""
        if not (limit := address_limit()):
            return MlspecError(f"error: mlspec's Node process ended with status {self.child.wait()}")
        return MlspecError(
            f"error: mlspec on {socket.gethostname()} needs more address space than its {limit >> 20} MiB\n"
            "  help: unset `spark.executor.pyspark.memory`, or raise it: an executor's cores divide it, "
            "and each needs 0.7 GiB"
        )

    def close(self) -> None:
        super().close()
        self.child.kill()
        self.child.wait()
