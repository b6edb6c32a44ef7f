#!/usr/bin/env bash
# Checks the Java of the Spark bridge with javac, against the jars of the PySpark that python3 finds.
set -euo pipefail
cd "$(dirname "$0")/.."
spark=$(python3 -c 'import importlib.util; print(importlib.util.find_spec("pyspark").submodule_search_locations[0])')
classes=$(mktemp -d)
trap 'rm -r "$classes"' EXIT

# Janino, which compiles this code in use, knows no generics. Scala 2.13 deprecates the only converters that 2.12 has.
# Nothing is serialized for longer than a job, and the last two are about Spark's jars.
javac -proc:none -Werror -Xlint:all,-rawtypes,-unchecked,-deprecation,-serial,-path,-classfile \
  -classpath "$spark/jars/*" -d "$classes" runtime/engines/spark/java/*.java interop/spark/java/*.java
