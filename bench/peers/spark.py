"""Times the loss evaluations of Spark's perceptron: spark.py <LibSVM file> <layers as JSON> <master> <library>.

<library> is the path of OpenBLAS. The script fails if Spark's tasks got any other BLAS.
"""

import ctypes
import json
import os
import sys
from pathlib import Path

from laps import mark_lap
from pyspark.ml.classification import MultilayerPerceptronClassifier
from pyspark.sql import DataFrame, SparkSession

TASKS = 2
# As many as mlspec runs.
ITERATIONS = 10


def start_spark(master: str, blas: str) -> SparkSession:
    java_options = f"-Ddev.ludovic.netlib.blas.nativeLibPath={blas}"
    settings = {
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.driver.memory": "8g",
        "spark.executor.memory": "4g",
        "spark.driver.extraJavaOptions": java_options,
        "spark.executor.extraJavaOptions": java_options,
        # Waits for both executors, or the first could take all the rows.
        "spark.cores.max": TASKS,
        "spark.scheduler.minRegisteredResourcesRatio": 1,
    }
    return SparkSession.builder.master(master).config(map=settings).getOrCreate()


def check_blas(rows: DataFrame, blas: str) -> str:
    """Asks each JVM that holds rows for its BLAS, and describes the answer. Exits if that is not `blas`."""
    jvms = (
        rows.selectExpr(
            "java_method('java.lang.ProcessHandle', 'current') AS pid",
            "java_method('dev.ludovic.netlib.blas.BLAS', 'getInstance') AS instance",
        )
        .distinct()
        .collect()
    )
    classes = {jvm.instance.split("@")[0].split(".")[-1] for jvm in jvms}
    found = f"{' and '.join(sorted(classes))} in {len(jvms)} JVM{'s' if len(jvms) > 1 else ''}"
    if classes != {"JNIBLAS"}:
        sys.exit(f"Spark was to have the native BLAS {blas}, but got {found}")
    # JNIBLAS would also be the class for the slow reference library.
    if not all(os.path.realpath(blas) in Path(f"/proc/{jvm.pid}/maps").read_text() for jvm in jvms):
        sys.exit(f"Spark got {found}, but from another library than {blas}")
    # OpenBLAS chooses its kernels and threads from the CPU and the environment, which the JVMs inherit from here.
    library = ctypes.CDLL(blas)
    library.openblas_get_config.restype = ctypes.c_char_p
    library.openblas_get_corename.restype = ctypes.c_char_p
    version = " ".join(library.openblas_get_config().decode().split()[:2])
    kernels = library.openblas_get_corename().decode()
    return f"{found}: {version}, {kernels} kernels, {library.openblas_get_num_threads()} thread a task"


def time_evaluations(spark: SparkSession, rows: DataFrame, layers: list[int]) -> list[float]:
    """Each evaluation is one job. A lap runs from the start of one job to the start of the next."""
    context = spark.sparkContext
    context.setJobGroup("fit", "fit")
    mark_lap()
    # With OpenBLAS, block sizes from 64 to 1,024 take the same time, so the default stays.
    MultilayerPerceptronClassifier(layers=layers, maxIter=ITERATIONS, tol=1e-12, seed=0).fit(rows)
    mark_lap()
    # Python's own status tracker gives no times.
    store = context._jsc.sc().statusStore()
    jobs = [store.job(job) for job in sorted(context.statusTracker().getJobIdsForGroup("fit"))]
    evaluations = [job for job in jobs if job.name().startswith("treeAggregate at LBFGS")]
    if len(evaluations) <= ITERATIONS:
        sys.exit(f"too few of Spark's jobs are loss evaluations: {[job.name() for job in jobs]}")
    starts = [job.submissionTime().get().getTime() / 1000 for job in evaluations]
    return [later - earlier for earlier, later in zip(starts, starts[1:])]


def main() -> None:
    path, layers_json, master, blas = sys.argv[1:]
    layers = json.loads(layers_json)
    spark = start_spark(master, blas)
    rows = spark.read.format("libsvm").option("numFeatures", layers[0]).option("vectorType", "dense").load(path)
    rows = rows.repartition(TASKS).cache()
    rows.count()
    note = check_blas(rows, blas)
    print(json.dumps({"times": time_evaluations(spark, rows, layers), "note": note}))
    spark.stop()


if __name__ == "__main__":
    main()
