"""Finds mlspec and Node on the driver, and sends mlspec and this package to the executors."""

from __future__ import annotations

import importlib
import importlib.metadata
import json
import os
import re
import shutil
import subprocess
import sys
import threading
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlparse
from weakref import WeakSet

from mlspec import MIN_NODE, MlspecError
from mlspec._scorer import borrow_scorer

PACKAGE = Path(__file__).resolve().parent.parent
HOW_TO_INSTALL = (
    "  help: in a checkout of mlspec, run `npm install && npm install --global .`; or, with its tarball, "
    "`npm install --global mlspec-<version>.tgz`. MLSPEC_HOME names the folder of one that is not on the PATH"
)


def find_node() -> str:
    named = os.environ.get("MLSPEC_NODE")
    path = shutil.which(named or "node")
    version = subprocess.run([path, "--version"], capture_output=True, text=True, check=False).stdout if path else ""
    major = re.match(r"v(\d+)", version)
    if path and major and int(major[1]) >= MIN_NODE:
        return os.path.abspath(path)
    absent = f"MLSPEC_NODE names {named}, which is none" if named else "there is none on the PATH"
    found = f"{path} is {version.strip()}" if major else absent
    raise MlspecError(
        f"error: mlspec needs Node {MIN_NODE} or later, and {found}\n"
        "  help: install it from https://nodejs.org or with `conda install -c conda-forge nodejs`, "
        "or set MLSPEC_NODE to its path"
    )


def list_homes() -> Iterator[Path]:
    """Where mlspec may be. The folder that this package came from is first, since the two are of one version."""
    yield PACKAGE.parent.parent
    with suppress(importlib.metadata.PackageNotFoundError):
        origin = importlib.metadata.distribution("mlspec").read_text("direct_url.json")
        if origin and (url := urlparse(json.loads(origin)["url"])).scheme == "file":
            yield Path(unquote(url.path)).parent
    if command := shutil.which("mlspec"):
        yield Path(command).resolve().parent.parent
    yield from (folder / "node_modules" / "mlspec" for folder in [Path.cwd(), *Path.cwd().parents])


def find_dist() -> Path:
    named = os.environ.get("MLSPEC_HOME")
    for home in [Path(named)] if named else list_homes():
        # A release from before this package has no such file.
        if (home / "dist" / "mlspec_submit.py").is_file():
            return (home / "dist").resolve()
    where = f"in {named}, which MLSPEC_HOME names" if named else "on the PATH"
    raise MlspecError(f"error: this package runs mlspec itself, and there is no built one {where}\n{HOW_TO_INSTALL}")


@cache
def find_launcher() -> list[str]:
    """The start of mlspec's command line on the driver. Also imports the Python modules of its Spark engine."""
    node, dist = find_node(), find_dist()
    sys.path.append(str(dist))
    try:
        importlib.import_module("mlspec_driver")
    finally:
        sys.path.remove(str(dist))
    return [node, str(dist / "cli.cjs")]


def require_context(session: Any) -> Any:
    if type(session).__module__.startswith("pyspark.sql.connect"):
        raise MlspecError(
            "error: mlspec cannot work through Spark Connect: its solver runs beside Spark's driver\n"
            "  help: use a classic session, made with `.master(...)` and not `.remote(...)`, or run with spark-submit"
        )
    return session.sparkContext


@cache
def describe_installation() -> dict[str, Any]:
    """The header that a `Driver` starts with: mlspec's files, and the path of Node."""
    with borrow_scorer(find_launcher) as scorer:
        header: dict[str, Any] = json.loads(scorer.ask({"op": "files"}, [])[0])
    return header


shipped: WeakSet[Any] = WeakSet()
shipping = threading.Lock()


def ship(context: Any) -> Callable[[], list[str]]:
    """Sends mlspec and this package to the executors' Python, once. Gives what `find_launcher` is there."""
    header = describe_installation()
    # These are modules of mlspec's installation, which has been found by now.
    import mlspec_channel
    import mlspec_driver
    from mlspec_java import name_file

    from mlspec._process import find_shipped

    with shipping:
        if context not in shipped:
            archive = name_file(context, ".zip")
            with zipfile.ZipFile(archive, "w") as package:
                package.write(mlspec_channel.__file__, "mlspec_channel.py")
                for path in PACKAGE.rglob("*.py"):
                    package.write(path, path.relative_to(PACKAGE.parent))
            context.addPyFile(str(archive))
            shipped.add(context)
    return partial(find_shipped, mlspec_driver.ship(context, header["files"]), header["node"])
