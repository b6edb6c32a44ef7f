"""Times a loss evaluation of Spark's perceptron: spark.py <LibSVM file> <layers as JSON> <master>."""

import json
import sys
import time

from pyspark.ml.classification import MultilayerPerceptronClassifier
from pyspark.sql import SparkSession

path, layers, master = sys.argv[1], json.loads(sys.argv[2]), sys.argv[3]
builder = SparkSession.builder.master(master).config("spark.ui.enabled", "false")
spark = builder.config("spark.driver.memory", "8g").config("spark.executor.memory", "4g").getOrCreate()
context = spark.sparkContext
rows = spark.read.format("libsvm").option("numFeatures", layers[0]).option("vectorType", "dense").load(path)
rows = rows.repartition(2).cache()
rows.count()


def fit(iterations: int, group: str) -> tuple[float, int]:
    """The time, and the number of jobs: beside a fixed few, each is one evaluation."""
    context.setJobGroup(group, group)
    start = time.perf_counter()
    MultilayerPerceptronClassifier(layers=layers, maxIter=iterations, tol=1e-12, seed=0).fit(rows)
    return time.perf_counter() - start, len(context.statusTracker().getJobIdsForGroup(group))


fit(1, "warm-up")
(short, few), (long, many) = fit(1, "short"), fit(5, "long")
print(json.dumps({"times": [(long - short) / (many - few)]}))
