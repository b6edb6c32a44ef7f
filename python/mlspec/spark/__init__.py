"""mlspec's models as stages of a PySpark pipeline. docs/spark-and-flink.md describes them."""

from mlspec import MlspecError, MlspecWarning
from mlspec.spark.estimator import Estimator, Model
from mlspec.spark.perceptron import MultilayerPerceptronClassificationModel, MultilayerPerceptronClassifier

__all__ = [
    "Estimator",
    "MlspecError",
    "MlspecWarning",
    "Model",
    "MultilayerPerceptronClassificationModel",
    "MultilayerPerceptronClassifier",
]
