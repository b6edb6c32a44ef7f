"""Spark's MultilayerPerceptronClassifier and its model, with their parameters and their answers."""

from __future__ import annotations

import json
import struct
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.ml import classification as theirs
from pyspark.ml.common import _py2java
from pyspark.ml.linalg import DenseVector, SparseVector, Vector
from pyspark.ml.param import Param, Params, TypeConverters
from pyspark.ml.wrapper import JavaWrapper
from pyspark.sql import DataFrame
from pyspark.sql.types import NumericType

from mlspec import MlspecError
from mlspec._fields import Field
from mlspec._scorer import Scores, borrow_scorer
from mlspec._tasks import apply_thresholds
from mlspec.spark._columns import find_leaf, list_leaves
from mlspec.spark._fit import fit
from mlspec.spark._installation import find_launcher, require_context
from mlspec.spark._storage import Stored
from mlspec.spark._transform import ModelFile, add_predictions

CLASSES = "org.apache.spark.ml.classification.MultilayerPerceptronClassification"

# Taking a value out of the JVM and to the kernels costs about as much as this many of the JVM's multiply-adds, and a
# row's outputs about as much as this many values.
WEIGHTS_PER_VALUE = 400
VALUES_PER_ROW = 100


def _require(holds: bool, message: str) -> None:
    if not holds:
        raise MlspecError(f"error: {message}")


class _PerceptronParams(theirs._MultilayerPerceptronParams):
    precision: Param[str] = Param(
        Params._dummy(), "precision", "f64, as in Spark, or f32, which is twice as fast", TypeConverters.toString
    )

    def __init__(self) -> None:
        super().__init__()
        self._setDefault(precision="f64")

    def getPrecision(self) -> str:
        return self.getOrDefault(self.precision)

    def _find_thresholds(self, classes: int) -> list[float] | None:
        if not self.isDefined(self.thresholds):
            return None
        values = self.getThresholds()
        _require(len(values) == classes, f"there are {len(values)} `thresholds` for {classes} classes")
        _require(min(values) >= 0 and values.count(0) <= 1, "`thresholds` must be above 0, but for one that may be 0")
        return values

    def _describe(self) -> dict[str, Any]:
        """`Perceptron` in interop/spark/perceptron.ts."""
        layers = self.getLayers()
        names = {"featuresCol": self.getFeaturesCol(), "labelCol": self.getLabelCol()}
        thresholds = self._find_thresholds(layers[-1]) or []
        # `predict.threshold` lies strictly between 0 and 1.
        return {"layers": layers, "thresholds": thresholds if all(thresholds) else [], **names}

    def _assemble(self, weights: Vector) -> ModelFile:
        with borrow_scorer(find_launcher) as scorer:
            [content] = scorer.ask({"op": "assemble", **self._describe()}, [weights.toArray().tobytes()])
            return ModelFile(content, scorer.open(content))

    def _take_params(self, stage: Any) -> None:
        """Takes the uid and the parameters of one of Spark's own stages."""
        self._resetUid(stage.uid)
        self._setDefault(**{param.name: value for param, value in stage._defaultParamMap.items()})
        self._set(**{param.name: value for param, value in stage._paramMap.items()})


class MultilayerPerceptronClassificationModel(theirs.ProbabilisticClassificationModel, _PerceptronParams, Stored):
    def __init__(self, file: ModelFile) -> None:
        super().__init__()
        self._file = file
        # The training frame and the objective's history. Spark does not save a summary either.
        self._training: tuple[DataFrame, list[float]] | None = None
        # The weights in the JVM, once they are needed there. Copies of this model share the list.
        self._java_weights: list[Any] = []

    @property
    def numFeatures(self) -> int:
        return int(self._file.description.columns[0]["width"])

    @property
    def numClasses(self) -> int:
        return len(self._file.description.classes)

    @property
    def weights(self) -> Vector:
        content = self._file.content
        start = 8 + struct.unpack_from("<Q", content)[0]
        tensors = json.loads(content[8:start])
        names = [f"dense_{i}.{part}" for i in range(1, len(self.getLayers())) for part in ["weight", "bias"]]

        def read(tensor: dict[str, Any]) -> Any:
            first, end = tensor["data_offsets"]
            return np.frombuffer(content[start + first : start + end], {"F32": "<f4", "F64": "<f8"}[tensor["dtype"]])

        return DenseVector(np.concatenate([read(tensors[name]) for name in names]).astype(np.float64))

    def _score(self, value: Any) -> Scores:
        values = value.toArray() if isinstance(value, (DenseVector, SparseVector)) else np.asarray(value, np.float64)
        field = Field(self._file.description.columns[0]["name"], "array", 1, (self.numFeatures,), True)
        batch = pa.RecordBatch.from_arrays([pa.array([values], pa.list_(pa.float64()))], ["c0"])
        with borrow_scorer(find_launcher) as scorer:
            scorer.open(self._file.content)
            return scorer.score([field], batch)

    def predictRaw(self, value: Vector) -> Vector:
        return DenseVector(self._score(value).raw[0])

    def predictProbability(self, value: Vector) -> Vector:
        return DenseVector(self._score(value).probabilities[0])

    def predict(self, value: Any) -> float:
        return float(apply_thresholds(self._score(value).probabilities, self._thresholds())[0])

    def _thresholds(self) -> list[float]:
        # The model file may hold the threshold of the time of training, which these replace.
        return self._find_thresholds(self.numClasses) or [1.0] * self.numClasses

    def _transform_in_jvm(self, dataset: DataFrame, context: Any) -> DataFrame:
        """Spark's own `transform`, around the forward pass of interop/spark/java/Perceptron.java."""
        find_launcher()
        from mlspec_java import load_class

        self._find_thresholds(self.numClasses)
        if not self._java_weights:
            self._java_weights.append(_py2java(context, self.weights))
        arguments = JavaWrapper._new_java_array([self.uid, *self._java_weights], context._jvm.java.lang.Object)
        made = load_class(context, "Perceptron").getConstructors()[0].newInstance(arguments)
        twin = theirs.MultilayerPerceptronClassificationModel(made)
        names = ["layers", "featuresCol", "predictionCol", "probabilityCol", "rawPredictionCol", "thresholds"]
        # Not given to `transform`, which would make a copy of Spark's own class.
        twin._set(**{name: self.getOrDefault(name) for name in names if self.isDefined(name)})
        scored: DataFrame = twin.transform(dataset)
        return scored

    def _transform(self, dataset: DataFrame) -> DataFrame:
        context = require_context(dataset.sparkSession)
        layers = self.getLayers()
        is_light = sum(a * b for a, b in zip(layers, layers[1:])) < WEIGHTS_PER_VALUE * (layers[0] + VALUES_PER_ROW)
        if is_light and find_leaf(list_leaves(dataset), self.getFeaturesCol()).is_vector:
            return self._transform_in_jvm(dataset, context)
        inputs = [self.getFeaturesCol()]
        return add_predictions(dataset, self._file, self, inputs, self._thresholds(), refuses_missing=True)

    def _summarize(self, kind: str, dataset: DataFrame, *more: Any) -> Any:
        """Spark's own summary, on this model's predictions."""
        column = self.getPredictionCol() or f"prediction_{self.uid}"
        predictions = self.transform(dataset, {self.predictionCol: column})
        java: Any = JavaWrapper
        return java._new_java_obj(CLASSES + kind, predictions, column, self.getLabelCol(), "", *more)

    def evaluate(self, dataset: DataFrame) -> theirs.MultilayerPerceptronClassificationSummary:
        if not isinstance(dataset, DataFrame):
            raise TypeError(f"dataset must be a DataFrame but got {type(dataset)}.")
        return theirs.MultilayerPerceptronClassificationSummary(self._summarize("SummaryImpl", dataset))

    @property
    def hasSummary(self) -> bool:
        return self._training is not None

    def summary(self) -> theirs.MultilayerPerceptronClassificationTrainingSummary:
        if self._training is None:
            raise RuntimeError(f"No training summary available for this {type(self).__name__}")
        frame, history = self._training
        gateway: Any = frame.sparkSession.sparkContext._gateway
        doubles = JavaWrapper._new_java_array(history, gateway.jvm.double)
        summary = self._summarize("TrainingSummaryImpl", frame, doubles)
        return theirs.MultilayerPerceptronClassificationTrainingSummary(summary)

    def __repr__(self) -> str:
        sizes = f"numLayers={len(self.getLayers())}, numClasses={self.numClasses}, numFeatures={self.numFeatures}"
        return f"{type(self).__name__}: uid={self.uid}, {sizes}"

    def _model_content(self) -> bytes:
        # Made again, so that the file has the column names and the thresholds as they are now.
        return self._assemble(self.weights).content

    @classmethod
    def _restore(cls, read_file: Callable[[], ModelFile]) -> Any:
        return cls(read_file())

    @classmethod
    def _load_from_spark(cls, path: str) -> Any:
        saved = theirs.MultilayerPerceptronClassificationModel.load(path)
        params = _PerceptronParams()
        params._take_params(saved)
        model = cls(params._assemble(saved.weights))
        model._take_params(saved)
        return model


class MultilayerPerceptronClassifier(theirs.ProbabilisticClassifier, _PerceptronParams, Stored):
    def __init__(
        self,
        *,
        featuresCol: str | None = None,
        labelCol: str | None = None,
        predictionCol: str | None = None,
        maxIter: int | None = None,
        tol: float | None = None,
        seed: int | None = None,
        layers: Sequence[int] | None = None,
        blockSize: int | None = None,
        stepSize: float | None = None,
        solver: str | None = None,
        initialWeights: Vector | None = None,
        probabilityCol: str | None = None,
        rawPredictionCol: str | None = None,
        thresholds: Sequence[float] | None = None,
        precision: str | None = None,
    ) -> None:
        """A parameter that is None keeps Spark's default."""
        given = {name: value for name, value in locals().items() if name not in ("self", "__class__")}
        super().__init__()
        self.setParams(**given)

    def setParams(self, **values: Any) -> MultilayerPerceptronClassifier:
        return self._set(**{name: value for name, value in values.items() if value is not None})

    def setLayers(self, value: Sequence[int]) -> MultilayerPerceptronClassifier:
        return self._set(layers=value)

    def setBlockSize(self, value: int) -> MultilayerPerceptronClassifier:
        return self._set(blockSize=value)

    def setInitialWeights(self, value: Vector) -> MultilayerPerceptronClassifier:
        return self._set(initialWeights=value)

    def setMaxIter(self, value: int) -> MultilayerPerceptronClassifier:
        return self._set(maxIter=value)

    def setSeed(self, value: int) -> MultilayerPerceptronClassifier:
        return self._set(seed=value)

    def setTol(self, value: float) -> MultilayerPerceptronClassifier:
        return self._set(tol=value)

    def setStepSize(self, value: float) -> MultilayerPerceptronClassifier:
        return self._set(stepSize=value)

    def setSolver(self, value: str) -> MultilayerPerceptronClassifier:
        return self._set(solver=value)

    def setPrecision(self, value: str) -> MultilayerPerceptronClassifier:
        return self._set(precision=value)

    def _check(self) -> None:
        _require(self.isDefined(self.layers), "`layers` is not set: give the widths, from the inputs to the classes")
        layers = self.getLayers()
        _require(len(layers) > 1 and min(layers) > 0, f"`layers` must be two or more widths above 0, but is {layers}")
        _require(layers[-1] > 1, "the last of `layers` is the number of classes, and must be 2 or more")
        _require(self.getSolver() in ("l-bfgs", "gd"), f"`solver` must be l-bfgs or gd, but is {self.getSolver()}")
        _require(self.getPrecision() in ("f32", "f64"), f"`precision` must be f32 or f64, but is {self.getPrecision()}")
        for name in ["maxIter", "tol"]:
            _require(self.getOrDefault(name) >= 0, f"`{name}` must be 0 or more, but is {self.getOrDefault(name)}")
        for name in ["blockSize", "stepSize"]:
            _require(self.getOrDefault(name) > 0, f"`{name}` must be above 0, but is {self.getOrDefault(name)}")

    def _fit(self, dataset: DataFrame) -> MultilayerPerceptronClassificationModel:
        self._check()
        leaves = list_leaves(dataset)
        features = find_leaf(leaves, self.getFeaturesCol())._replace(name=self.getFeaturesCol())
        label = find_leaf(leaves, self.getLabelCol())._replace(name=self.getLabelCol())
        is_list = features.to_field().kind in ("vector", "array")
        _require(is_list, f"`{features.name}` must be a vector, but is {features.type.simpleString()}")
        is_number = isinstance(label.type, NumericType)
        _require(is_number, f"`{label.name}` must be a number, but is {label.type.simpleString()}")
        settings = {name: self.getOrDefault(name) for name in ["maxIter", "tol", "solver", "stepSize", "precision"]}
        perceptron = {**self._describe(), **settings, "seed": str(self.getSeed()), "blockSize": self.getBlockSize()}
        weights = self.getInitialWeights().toArray().tobytes() if self.isDefined(self.initialWeights) else None
        fitted = fit(dataset, {"perceptron": perceptron}, [features, label], weights)
        model = MultilayerPerceptronClassificationModel(fitted.file)
        model._resetUid(self.uid)
        model._training = dataset, fitted.losses
        return self._copyValues(model)

    @classmethod
    def _load_from_spark(cls, path: str) -> MultilayerPerceptronClassifier:
        classifier = cls()
        classifier._take_params(theirs.MultilayerPerceptronClassifier.load(path))
        return classifier
