"""Times whole calls of a perceptron on two executors.

pipeline.py <fit or transform> <spark, f64 or f32> <folder of x.npy and y.npy> <layers as JSON> <master> <library>

`spark` is Spark's own class on OpenBLAS, which <library> names. The others are mlspec's, in that precision.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from laps import time_laps
from pyspark.ml import classification
from pyspark.ml.functions import array_to_vector
from pyspark.sql import DataFrame, SparkSession
from spark import TASKS, check_blas, start_spark

sys.path.append(str(Path(__file__).parents[2] / "python"))
import mlspec.spark  # noqa: E402

ITERATIONS = 100
TRANSFORMS = 7


def cache_rows(spark: SparkSession, folder: Path) -> DataFrame:
    """Dense vectors of doubles, in one partition on each executor."""
    x, y = np.load(folder / "x.npy"), np.load(folder / "y.npy")
    pixels = pa.FixedSizeListArray.from_arrays(x.ravel() / 255, x[0].size)
    with tempfile.TemporaryDirectory() as scratch:
        table = pa.table({"label": y.astype(float), "pixels": pixels})
        step = len(y) // TASKS
        for part in range(TASKS):
            pq.write_table(table.slice(part * step, step), f"{scratch}/{part}.parquet")
        rows = spark.read.parquet(scratch).select("label", array_to_vector("pixels").alias("features")).cache()
        rows.count()
    if rows.rdd.getNumPartitions() != TASKS:
        sys.exit(f"the rows are not in {TASKS} partitions")
    return rows


def main() -> None:
    call, entrant, folder, layers, master, blas = sys.argv[1:]
    spark = start_spark(master, blas)
    rows = cache_rows(spark, Path(folder))
    given = {"layers": json.loads(layers), "maxIter": ITERATIONS if call == "fit" else 1, "seed": 0}
    if entrant == "spark":
        result = {"note": check_blas(rows, blas)}
        classifier = classification.MultilayerPerceptronClassifier(**given)
    else:
        result = {}
        classifier = mlspec.spark.MultilayerPerceptronClassifier(**given, precision=entrant)
    if call == "fit":
        models = []
        result["times"] = time_laps(1, lambda: models.append(classifier.fit(rows)))
        history = models[0].summary().objectiveHistory
        if len(history) != ITERATIONS + 1:
            sys.exit(f"it stopped after {len(history) - 1} iterations")
        result["quality"] = history[-1]
    else:
        model = classifier.fit(rows.limit(100))

        def transform() -> None:
            scored = model.transform(rows).select("label", "rawPrediction", "probability", "prediction")
            scored.write.format("noop").mode("overwrite").save()

        result["times"] = time_laps(TRANSFORMS, transform)
    print(json.dumps(result))
    spark.stop()


main()
