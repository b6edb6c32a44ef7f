"""Any spec as an estimator."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import Any

import pyspark.ml
from pyspark.ml.param import Param, Params, TypeConverters
from pyspark.ml.param.shared import HasPredictionCol, HasProbabilityCol, HasRawPredictionCol
from pyspark.sql import DataFrame

from mlspec import MlspecError
from mlspec.spark._columns import list_leaves
from mlspec.spark._fit import fit
from mlspec.spark._storage import Stored
from mlspec.spark._transform import ModelFile, add_predictions


class _Outputs(HasPredictionCol, HasProbabilityCol, HasRawPredictionCol):
    def setPredictionCol(self, value: str) -> Any:
        return self._set(predictionCol=value)

    def setProbabilityCol(self, value: str) -> Any:
        return self._set(probabilityCol=value)

    def setRawPredictionCol(self, value: str) -> Any:
        return self._set(rawPredictionCol=value)


class Model(pyspark.ml.Model, _Outputs, Stored):
    """A trained model. `report` is what `mlspec train --json` prints, or None if the model came from a file."""

    def __init__(self, file: ModelFile, report: dict[str, Any] | None = None) -> None:
        super().__init__()
        self._file = file
        self.report = report
        self._setDefault(predictionCol=file.description.predictionCol)

    @classmethod
    def fromFile(cls, path: str | os.PathLike[str]) -> Model:
        """Opens a model file on the driver's disk, such as `mlspec train` writes."""
        with open(path, "rb") as file:
            return cls(ModelFile.open(file.read(), os.fspath(path)))

    @property
    def classes(self) -> list[str]:
        """The classes in the order of `probability`. Empty for regression."""
        return list(self._file.description.classes)

    def _transform(self, dataset: DataFrame) -> DataFrame:
        return add_predictions(dataset, self._file, self, [each["name"] for each in self._file.description.columns])

    def _model_content(self) -> bytes:
        return self._file.content

    @classmethod
    def _restore(cls, read_file: Callable[[], ModelFile]) -> Any:
        return cls(read_file())


def _declare(name: str, doc: str, convert: Callable[[Any], Any] = TypeConverters.toString) -> Param[Any]:
    return Param(Params._dummy(), name, doc, convert)


def _to_text(value: Any) -> str:
    return TypeConverters.toString(os.fspath(value) if isinstance(value, os.PathLike) else value)


class Estimator(pyspark.ml.Estimator[Model], _Outputs, Stored):
    """Trains a spec on a DataFrame, which takes the place of `data.train`."""

    spec = _declare("spec", "a spec's text, or the path of a spec on the driver", _to_text)
    overrides = _declare("overrides", "changes to the spec, each `section.key=value`", TypeConverters.toListString)
    featuresCol = _declare("featuresCol", "the only input column, in place of `features.columns`")
    labelCol = _declare("labelCol", "the label's column, in place of `data.label`")
    weightCol = _declare("weightCol", "the column of row weights, in place of `data.weight`")

    def __init__(
        self,
        spec: str | os.PathLike[str] | None = None,
        *,
        overrides: Sequence[str] | None = None,
        featuresCol: str | None = None,
        labelCol: str | None = None,
        weightCol: str | None = None,
        predictionCol: str | None = None,
        probabilityCol: str | None = None,
        rawPredictionCol: str | None = None,
    ) -> None:
        given = {name: value for name, value in locals().items() if name not in ("self", "__class__")}
        super().__init__()
        self._setDefault(overrides=[])
        self.setParams(**given)

    def setParams(self, **values: Any) -> Estimator:
        return self._set(**{name: value for name, value in values.items() if value is not None})

    def setSpec(self, value: str | os.PathLike[str]) -> Estimator:
        return self._set(spec=value)

    def getSpec(self) -> str:
        return str(self.getOrDefault(self.spec))

    def setOverrides(self, value: Sequence[str]) -> Estimator:
        return self._set(overrides=value)

    def getOverrides(self) -> list[str]:
        return list(self.getOrDefault(self.overrides))

    def setFeaturesCol(self, value: str) -> Estimator:
        return self._set(featuresCol=value)

    def setLabelCol(self, value: str) -> Estimator:
        return self._set(labelCol=value)

    def setWeightCol(self, value: str) -> Estimator:
        return self._set(weightCol=value)

    def _fit(self, dataset: DataFrame) -> Model:
        if not self.isSet(self.spec):
            raise MlspecError("error: there is no spec\n  help: give `spec` a spec's text or its path")
        names = ["featuresCol", "labelCol", "weightCol"]
        columns = {name: self.getOrDefault(name) for name in names if self.isSet(name)}
        request = {"spec": self.getSpec(), "set": self.getOverrides(), **columns}
        fitted = fit(dataset, request, list_leaves(dataset))
        model = Model(fitted.file, fitted.report)
        model._resetUid(self.uid)
        # Only what was set, since the spec has the default for `predictionCol`.
        return model._set(
            **{param.name: value for param, value in self._paramMap.items() if model.hasParam(param.name)}
        )
