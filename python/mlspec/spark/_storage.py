"""Saves and loads stages as Spark lays them out, with a model file beside the metadata."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from pyspark.ml.linalg import Vector
from pyspark.ml.util import DefaultParamsReader, DefaultParamsWriter, MLReadable, MLReader, MLWritable, MLWriter

from mlspec.spark._installation import require_context
from mlspec.spark._transform import ModelFile

MODEL_FILE = "model.safetensors"


def open_path(session: Any, folder: str) -> tuple[Any, Any]:
    """The model file's path in Hadoop, and its file system."""
    context = require_context(session)
    path = context._jvm.org.apache.hadoop.fs.Path(folder, MODEL_FILE)
    return path, path.getFileSystem(session._jsparkSession.sessionState().newHadoopConf())


class Writer(MLWriter):
    def __init__(self, stage: Any, model: bytes | None) -> None:
        super().__init__()
        self.stage, self.model = stage, model

    def saveImpl(self, path: str) -> None:
        values = {
            param.name: value.toArray().tolist() if isinstance(value, Vector) else value
            for param, value in self.stage._paramMap.items()
        }
        context = require_context(self.sparkSession)
        DefaultParamsWriter.saveMetadata(self.stage, path, context, None, values)
        if self.model is not None:
            file, system = open_path(self.sparkSession, path)
            stream = system.create(file)
            try:
                stream.write(bytearray(self.model))
            finally:
                stream.close()


class Reader(MLReader[Any]):
    def __init__(self, kind: Any) -> None:
        super().__init__()
        self.kind = kind

    def _read_model(self, folder: str) -> bytes:
        file, system = open_path(self.sparkSession, folder)
        stream = system.open(file)
        try:
            return bytes(require_context(self.sparkSession)._jvm.org.apache.commons.io.IOUtils.toByteArray(stream))
        finally:
            stream.close()

    def load(self, path: str) -> Any:
        metadata = DefaultParamsReader.loadMetadata(path, require_context(self.sparkSession))
        module, _, name = metadata["class"].rpartition(".")
        if name != self.kind.__name__:
            raise ValueError(f"{path} holds a {metadata['class']}, and not a {self.kind.__name__}")
        if module.startswith("org.apache.spark."):
            return self.kind._load_from_spark(path)
        stage = self.kind._restore(lambda: ModelFile.open(self._read_model(path), f"{path}/{MODEL_FILE}"))
        stage._resetUid(metadata["uid"])
        DefaultParamsReader.getAndSetParams(stage, metadata)
        return stage


class Stored(MLReadable[Any], MLWritable):
    """A stage without a model file. One that has a file overrides `_model_content` and `_restore`."""

    def _model_content(self) -> bytes | None:
        return None

    @classmethod
    def _restore(cls, read_file: Callable[[], ModelFile]) -> Any:
        return cls()

    def write(self) -> Writer:
        return Writer(self, self._model_content())

    @classmethod
    def read(cls) -> Reader:
        return Reader(cls)
