"""Compiles mlspec's Java classes for a SparkContext, and sends them to its executors.

Janino, with which Spark compiles its own queries, does it, so no JDK is needed and the classes fit any Spark's Scala.
Janino knows no generics and no lambdas.
"""

from __future__ import annotations

import re
import shutil
import tempfile
import threading
import uuid
import weakref
import zipfile
from pathlib import Path
from typing import Any

from pyspark import RDD, SparkContext
from pyspark.serializers import UTF8Deserializer

SOURCES = Path(__file__).parent / "java"
HEADING = re.compile(r"^(?:package|import) .*\n", re.MULTILINE)

_folders: weakref.WeakKeyDictionary[SparkContext, Path] = weakref.WeakKeyDictionary()
_loaders: weakref.WeakKeyDictionary[SparkContext, dict[str, Any]] = weakref.WeakKeyDictionary()
_lock = threading.RLock()


def name_file(context: SparkContext, suffix: str) -> Path:
    """A new path for a file that Spark serves. Executors that come later fetch it too, so it lasts with the context."""
    with _lock:
        if context not in _folders:
            _folders[context] = Path(tempfile.mkdtemp(prefix="mlspec-"))
            weakref.finalize(context, shutil.rmtree, _folders[context], ignore_errors=True)
        return _folders[context] / f"mlspec-{uuid.uuid4().hex}{suffix}"


def load_class(context: SparkContext, name: str, *others: str) -> Any:
    """The class of that name. `others` are those that it needs, and are compiled with it, once for a context."""
    java: Any = context
    with _lock:
        loaders = _loaders.setdefault(context, {})
        if name not in loaders:
            # Janino takes one compilation unit.
            text = "".join((SOURCES / f"{each}.java").read_text() for each in [name, *others])
            compiler = java._jvm.org.codehaus.janino.SimpleCompiler()
            compiler.cook("".join(dict.fromkeys(HEADING.findall(text))) + HEADING.sub("", text))
            jar = name_file(context, ".jar")
            with zipfile.ZipFile(jar, "w") as package:
                for each, code in compiler.getBytecodes().items():
                    package.writestr(f"{each.replace('.', '/')}.class", bytes(code))
            java._jsc.addJar(jar.as_uri())
            loaders[name] = compiler.getClassLoader()
        return loaders[name].loadClass(f"mlspec.{name}")


def collect(context: SparkContext, rdd: Any) -> list[bytes]:
    """Runs a Java RDD of byte arrays. No Python process starts on an executor."""
    return RDD(rdd, context, UTF8Deserializer(use_unicode=False)).collect()  # type: ignore[no-untyped-call]
