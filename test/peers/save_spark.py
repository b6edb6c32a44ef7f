"""Trains and saves Spark's perceptron, and prints what it predicts: save_spark.py <LibSVM file> <folder>."""

import json
import sys

from pyspark.ml.classification import MultilayerPerceptronClassifier
from pyspark.sql import SparkSession

spark = SparkSession.builder.master("local[1]").config("spark.ui.enabled", "false").getOrCreate()
rows = spark.read.format("libsvm").load(sys.argv[1])
model = MultilayerPerceptronClassifier(layers=[4, 5, 4, 2], maxIter=12, seed=1).setThresholds([0.2, 0.8]).fit(rows)
model.save(sys.argv[2])
scored = model.transform(rows).collect()
result = {
    "predictions": [str(int(row.prediction)) for row in scored],
    "probabilities": [row.probability.tolist() for row in scored],
    "raw": [row.rawPrediction.tolist() for row in scored],
}
print(json.dumps(result))
