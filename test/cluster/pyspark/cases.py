"""Checks of mlspec.spark on one session: cases.py <folder with the package> <master> <case>..."""

import datetime
import decimal
import json
import os
import random
import re
import signal
import subprocess
import sys
import threading
import time
import traceback
import warnings
from contextlib import contextmanager, suppress
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pyarrow as pa
from pyspark import StorageLevel
from pyspark.ml import Pipeline, PipelineModel, classification
from pyspark.ml.evaluation import BinaryClassificationEvaluator, MulticlassClassificationEvaluator, RegressionEvaluator
from pyspark.ml.feature import VectorAssembler
from pyspark.ml.functions import array_to_vector, vector_to_array
from pyspark.ml.linalg import Vectors
from pyspark.ml.tuning import CrossValidator, CrossValidatorModel, ParamGridBuilder
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

sys.path.append(sys.argv[1])
from mlspec.spark import (  # noqa: E402
    Estimator,
    MlspecError,
    MlspecWarning,
    Model,
    MultilayerPerceptronClassificationModel,
    MultilayerPerceptronClassifier,
)

os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
spark = (
    SparkSession.builder.master(sys.argv[2])
    .config("spark.ui.enabled", "false")
    .config("spark.ui.showConsoleProgress", "false")
    .config("spark.sql.shuffle.partitions", "2")
    .config("spark.sql.execution.arrow.maxRecordsPerBatch", "50")
    .getOrCreate()
)
context = spark.sparkContext
# Spark adds some settings of its own at the first query.
spark.range(1).collect()
settings = dict(context.getConf().getAll())
LINEAR = "network { dense(outputs, activation: softmax) }\ntrain { optimizer = lbfgs; iterations = 8 }"


def close(actual, expected, tolerance=1e-8):
    np.testing.assert_allclose(np.array(actual, float), np.array(expected, float), rtol=tolerance, atol=tolerance)


@contextmanager
def raises(text, kind=MlspecError):
    try:
        yield
    except kind as error:
        assert text in str(error), str(error)
    else:
        raise AssertionError(f"no error with {text}")


def blobs():
    """Three classes, dense and sparse vectors, and partitions of 70, 0 and 61 rows."""
    draw = random.Random(1)

    def row(i):
        a, b = draw.gauss(i % 3, 0.4), draw.gauss(i % 3 == 1, 0.4)
        return float(i % 3), Vectors.dense(a, b, 1.0) if i % 4 else Vectors.sparse(3, [0, 1], [a, b]), a, b

    parts = [[row(i) for i in range(70)], [], [row(i) for i in range(61)]]
    return context.parallelize(parts, 3).flatMap(lambda part: part).toDF(["label", "features", "a", "b"])


def node_processes(pattern=r"cli\.cjs|^mlspec worker"):
    """Those that descend from this process."""
    listed = subprocess.run(["ps", "-eww", "-o", "pid=,ppid=,args="], capture_output=True, text=True).stdout
    rows = {int(pid): (int(parent), args) for pid, parent, args in (row.split(None, 2) for row in listed.splitlines())}

    def is_ours(pid):
        return pid == os.getpid() or (pid in rows and is_ours(rows[pid][0]))

    return {pid: args for pid, (_, args) in rows.items() if re.search(pattern, args) and is_ours(pid)}


def xor():
    rows = [(0.0, [0.0, 0.0]), (1.0, [0.0, 1.0]), (1.0, [1.0, 0.0]), (0.0, [1.0, 1.0])]
    frame = spark.createDataFrame([(y, Vectors.dense(x)) for y, x in rows], ["label", "features"])
    classifier = MultilayerPerceptronClassifier(layers=[2, 2, 2], seed=123).setBlockSize(1)
    model = classifier.fit(frame)
    close(model.predictRaw(Vectors.dense(1.0, 0.0)), [-16.208, 16.344], 1e-4)
    assert (model.predict(Vectors.sparse(2, [0], [1.0])), model.weights.size, model.getLayers()) == (1.0, 12, [2, 2, 2])
    assert [row.prediction for row in model.transform(frame).collect()] == [0.0, 1.0, 1.0, 0.0]
    assert (model.summary().totalIterations, model.summary().accuracy) == (37, 1.0)
    model.setThresholds([0.0, 1.0]).save("xor")
    assert MultilayerPerceptronClassificationModel.load("xor").predict(Vectors.dense(1.0, 0.0)) == 0.0


def same_as_spark():
    frame = blobs()
    # A class that no row has, a seed of 64 bits, and short last blocks.
    given = {"layers": [3, 4, 4], "seed": -(2**62) - 1, "maxIter": 4, "blockSize": 32}
    for more in [{}, {"solver": "gd", "stepSize": 0.5, "initialWeights": Vectors.dense(np.linspace(-1, 1, 36))}]:
        theirs = classification.MultilayerPerceptronClassifier(**given, **more).fit(frame)
        ours = MultilayerPerceptronClassifier(**given, **more).fit(frame)
        close(ours.weights, theirs.weights)
        close(ours.summary().objectiveHistory, theirs.summary().objectiveHistory)
    assert (ours.numFeatures, ours.numClasses) == (3, 4)
    outputs = [model.setThresholds([0.2, 0.3, 0.25, 1.0]).transform(frame) for model in [ours, theirs]]
    # So small a network scores vectors in the JVM, and arrays with mlspec's kernels.
    outputs.append(ours.transform(frame.withColumn("features", vector_to_array("features"))))
    described = [[(each.name, each.dataType, each.metadata) for each in out.schema.fields[-3:]] for out in outputs]
    assert described[0] == described[1] == described[2], described
    scores = [[[*row.rawPrediction, *row.probability, row.prediction] for row in each.collect()] for each in outputs]
    close([scores[0], scores[2]], [scores[1], scores[1]])
    close(ours.evaluate(frame).weightedFMeasure(), theirs.evaluate(frame).weightedFMeasure())
    theirs.save("theirs")
    close(MultilayerPerceptronClassificationModel.load("theirs").weights, theirs.weights, 0)


def count_shuffled_bytes(group):
    stages = [
        stage
        for job in context.statusTracker().getJobIdsForGroup(group)
        for stage in context.statusTracker().getJobInfo(job).stageIds
    ]
    context._jsc.sc().listenerBus().waitUntilEmpty()
    return sum(context._jsc.sc().statusStore().lastStageAttempt(stage).shuffleWriteBytes() for stage in stages)


def placement():
    """Even partitions stay where they are, cached or not, dense or sparse. Skewed ones are shuffled."""
    draw = random.Random(2)

    def row(i):
        return float(i % 3), Vectors.sparse(40, {i % 3: 1.0, 3 + i % 30: draw.random()})

    def partitioned(sizes, convert=lambda vector: vector):
        parts = [[(y, convert(x)) for y, x in map(row, range(size))] for size in sizes]
        return context.parallelize(parts, len(sizes)).flatMap(lambda part: part).toDF(["label", "features"])

    dense = partitioned([120, 0, 40, 90, 65], lambda vector: Vectors.dense(vector.toArray())).cache()
    given = {"layers": [40, 5, 3], "seed": 3, "maxIter": 3}
    for name, frame in {"dense": dense, "sparse": partitioned([70, 75]), "skewed": partitioned([130, 9])}.items():
        context.setJobGroup(name, name)
        ours = MultilayerPerceptronClassifier(**given).fit(frame)
        context.setLocalProperty("spark.jobGroup.id", None)
        assert (count_shuffled_bytes(name) > 0) == (name == "skewed"), name
        theirs = classification.MultilayerPerceptronClassifier(**given).fit(frame)
        close(ours.weights, theirs.weights)
        close(*([each.probability for each in model.transform(frame).collect()] for model in [ours, theirs]))
    dense.unpersist()


def own_artifacts():
    """A session with artifacts of its own has a class loader of its own on the executors."""
    session = spark.newSession()
    with open("helper.py", "w") as file:
        file.write("")
    session.addArtifacts("helper.py", pyfile=True)
    frame = session.range(40, numPartitions=2).select(
        (F.col("id") % 2).alias("label"), array_to_vector(F.array(F.col("id") % 2)).alias("features")
    )
    for estimator in [MultilayerPerceptronClassifier(layers=[1, 2]), Estimator(spec=LINEAR)]:
        assert estimator.fit(frame).transform(frame).where("prediction = label").count() == 40


def arrow():
    """PyArrow reads the batches that the JVM writes."""
    rows = [
        (None if i % 3 else i / 2, 2**62 + i, [None, "猫", ""][i % 3], [None, [], [[1.0, None], None, [2.0]]][i % 3])
        for i in range(21)
    ]
    frame = spark.createDataFrame(rows, "a double, b long, c string, d array<array<double>>").coalesce(1)
    from mlspec_java import collect, load_class

    frames = load_class(context, "Frames", "ArrowBatches", "ArrowColumn").newInstance()
    messages = collect(context, frames.encode(frame._jdf.queryExecution().toRdd().toJavaRDD(), frame._jdf.schema(), 9))
    schema = pa.schema(zip("abcd", [pa.float64(), pa.int64(), pa.string(), pa.list_(pa.list_(pa.float64()))]))
    read = pa.Table.from_batches(pa.ipc.read_record_batch(pa.py_buffer(each), schema) for each in messages)
    read.validate(full=True)
    assert (len(messages), [tuple(row.values()) for row in read.to_pylist()]) == (3, rows)


def table():
    """A frame gives the model and the predictions that its Parquet file does."""

    def row(i):
        day = datetime.datetime(2024, 1, 1) + datetime.timedelta(hours=31 * i)
        cells = [i / 7, i % 5 / 10, 2**60 + i % 3, ["Ayr", "Köln", "猫"][i % 3], i % 2 == 0, decimal.Decimal(i) / 4]
        cells += [day.date(), day, day, [i % 4 / 2, 1.0], (i % 6,)]
        holed = [None if (i + at) % 13 == 0 else cell for at, cell in enumerate(cells)]
        return *holed, {"k": i}, "yes" if i % 2 == i % 3 else "no"

    schema = "x double, f float, id long, town string, flag boolean, price decimal(9,2), day date, at timestamp, "
    schema += "wall timestamp_ntz, list array<double>, s struct<n:int>, tags map<string,int>, sold string"
    frame = spark.createDataFrame([row(i) for i in range(160)], schema).withMetadata("x", {"unit": "m"})
    spec = """data { label = sold }
        features { category = [id]; date = [day, at, wall]; ignore = [tags] }
        network { dense(outputs, activation: softmax) }
        train { optimizer = lbfgs; iterations = 5; precision = f64 }"""
    model = Estimator(spec=spec).fit(frame)
    scored = model.transform(frame)
    assert scored.schema.fields[:-3] == frame.schema.fields
    assert (model.classes, model.report["rows"]["train"]) == (["no", "yes"], 160)

    frame.drop("tags").coalesce(1).write.parquet("table")
    with open("table.mlspec", "w") as file:
        file.write(spec.replace("; ignore = [tags]", ""))
    subprocess.run(
        ["mlspec", "train", "table.mlspec", "--data", "table", "-o", "local"], check=True, capture_output=True
    )
    rows, expected = scored.collect(), Model.fromFile("local").transform(frame).collect()
    close([row.probability for row in rows], [row.probability for row in expected])
    command = ["mlspec", "predict", "local", "table", "--probabilities"]
    lines = [line.split(",") for line in subprocess.check_output(command, text=True).splitlines()[1:]]
    assert [row.prediction for row in rows] == [line[0] for line in lines]
    close([row.probability for row in rows], [line[1:] for line in lines], 1e-5)

    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        model.transform(frame.withColumn("town", F.lit("Bath"))).collect()
    assert any(each.category is MlspecWarning and "Bath" in str(each.message) for each in said), said


def pipeline():
    frame = blobs().drop("features")
    start = Vectors.dense(np.linspace(-1, 1, 9))
    perceptron = MultilayerPerceptronClassifier(layers=[2, 3], maxIter=10, initialWeights=start)
    second = Estimator(spec="network { dense(1) }\ntrain { optimizer = lbfgs }", featuresCol="probability")
    stages = [VectorAssembler(inputCols=["a", "b"], outputCol="features"), perceptron, second]
    second.setLabelCol("a").setPredictionCol("guess")
    Pipeline(stages=stages).save("unfitted")
    model = Pipeline.load("unfitted").fit(frame)
    model.write().overwrite().save("pipeline")
    scored = PipelineModel.load("pipeline").transform(frame)
    assert scored.collect() == model.transform(frame).collect()
    assert MulticlassClassificationEvaluator(metricName="logLoss").evaluate(scored) < 0.4
    assert RegressionEvaluator(labelCol="a", predictionCol="guess", metricName="r2").evaluate(scored) > 0.7


def cross_validator():
    frame = blobs().select("a", "b", (F.col("label") == 2).cast("double").alias("label"))
    estimator = Estimator(spec=LINEAR)
    grid = ParamGridBuilder().addGrid(estimator.overrides, [["train.l2=0.001"], ["features.columns=[b]"]]).build()
    validator = CrossValidator(
        estimator=estimator,
        estimatorParamMaps=grid,
        evaluator=BinaryClassificationEvaluator(),
        numFolds=2,
        parallelism=2,
        seed=1,
    )
    validator.fit(frame).save("validated")
    model = CrossValidatorModel.load("validated")
    assert model.avgMetrics[0] > 0.95 > model.avgMetrics[1], model.avgMetrics
    assert model.transform(frame).where("prediction = label").count() > 115


def members():
    """A spec's path, with folds, a file of test data, and a prediction's column."""
    frame = blobs().drop("features")
    with open("test.csv", "w") as file:
        file.write("a,b,label\n0,0,0\n1,1,1\n2,0,2\n")
    with open("folds.mlspec", "w") as file:
        file.write('data { test = "test.csv" }\npredict { column = guess }\n' + LINEAR.replace("= 8", "= 8; folds = 3"))
    model = Estimator(spec="folds.mlspec").fit(frame)
    assert (len(model.report["members"]), model.report["rows"]["test"], model.report["test"]["accuracy"]) == (3, 3, 1)
    assert model.transform(frame).where("guess = label").count() > 110


def refusals():
    frame = blobs()
    with raises("`dense`"):
        Estimator(spec="network { dens(3) }").fit(frame)
    with raises("partition 0>:3: error[E404]: `label` is 2"):
        MultilayerPerceptronClassifier(layers=[3, 2]).fit(frame)
    with raises("has 3 values in this row, where 5"):
        MultilayerPerceptronClassifier(layers=[5, 3]).fit(frame)
    with raises("`initialWeights`"):
        MultilayerPerceptronClassifier(layers=[3, 3], initialWeights=Vectors.dense(1.0)).fit(frame)
    remote = type("SparkSession", (), {"__module__": "pyspark.sql.connect.session"})()
    with raises("Spark Connect"):
        Estimator(spec=LINEAR).fit(SimpleNamespace(sparkSession=remote, schema=frame.schema))
    with raises("no rows"):
        Estimator(spec=LINEAR).fit(frame.where("a > 99"))

    listed = frame.withColumn("features", F.when(F.col("a") > 99, F.array("a")))
    with raises("`features` is null in every row"):
        Estimator(spec=LINEAR).fit(listed)
    with raises("partition 0>:1: error[E402]: `features` is null in this row"):
        MultilayerPerceptronClassifier(layers=[1, 3]).fit(listed)
    # Only the last partition shows the shape.
    late = frame.withColumn("features", F.when(F.spark_partition_id() == 2, F.array(F.array("a", "b"))))
    assert Estimator(spec=LINEAR).fit(late).report["features"] == 4
    with raises("has 2 values in a row, where 3", Exception):
        short = spark.createDataFrame([(Vectors.dense(1.0, 2.0),)], ["features"])
        MultilayerPerceptronClassifier(layers=[3, 3], maxIter=0).fit(frame).transform(short).collect()

    # Each evaluation has other rows. A minibatch optimizer gets a sync mode, and says so.
    unsteady = frame.where(F.udf(lambda: random.SystemRandom().random() < 0.7, "boolean").asNondeterministic()())
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        spec = "data { holdout = 0.2 }\nnetwork { dense(outputs, activation: softmax) }\ntrain { epochs = 2 }"
        model = Estimator(spec=spec).fit(unsteady)
    assert 50 < sum(model.report["rows"].values()) < 125
    assert any("averaged after each epoch" in str(each.message) for each in said), said
    # A cache that gives other rows the second time is found out, and training starts again on a copy.
    with mock.patch.object(type(unsteady), "storageLevel", StorageLevel.MEMORY_ONLY):
        assert 50 < Estimator(spec=LINEAR).fit(unsteady).report["rows"]["train"] < 125
    with raises("no column named `a`"):
        model.transform(frame.drop("a"))
    lazy = model.transform(frame.withColumn("a", F.raise_error("evaluated").cast("double")))
    with raises("already exists"):
        model.transform(lazy)


def lost_worker():
    frame = blobs()
    spec = LINEAR.replace("lbfgs; iterations = 8", "gd; iterations = 3000; tolerance = 0")
    context.setJobGroup("caller", "the caller's own")
    whole = Estimator(spec=spec).fit(frame).report
    jobs = len(context.statusTracker().getJobIdsForGroup("caller"))
    assert 0 < jobs < 20, jobs
    assert context.getLocalProperty("spark.jobGroup.id") == "caller"
    context.setLocalProperty("spark.jobGroup.id", None)
    killed = []

    def kill_in_training():
        """A worker that has connected to the driver has written thousands of times only once rounds are under way."""
        while not killed:
            for pid in node_processes("^mlspec worker"):
                with suppress(OSError), open(f"/proc/{pid}/io") as counts:
                    if int(dict(line.split(": ") for line in counts)["syscw"]) > 1000 and not killed:
                        os.kill(pid, signal.SIGKILL)
                        killed.append(pid)

    threading.Thread(target=kill_in_training, daemon=True).start()
    assert Estimator(spec=spec).fit(frame).report["objective"] == whole["objective"]
    assert killed


def interrupted():
    """Ctrl-C ends a fit, and `tidy` finds nothing of it."""
    frame = blobs()

    def interrupt_training():
        while len(node_processes("^mlspec worker")) < 2:
            time.sleep(0.1)
        time.sleep(1)
        os.kill(os.getpid(), signal.SIGINT)

    wait_for_no_process("^mlspec worker")
    threading.Thread(target=interrupt_training, daemon=True).start()
    with raises("", KeyboardInterrupt):
        Estimator(spec=LINEAR.replace("lbfgs; iterations = 8", "gd; iterations = 1000000; tolerance = 0")).fit(frame)


def wait_for_no_process(*pattern):
    deadline = time.monotonic() + 30
    while (left := node_processes(*pattern)) and time.monotonic() < deadline:
        time.sleep(0.2)
    assert not left, json.dumps(left)


def tidy():
    assert context._jsc.getPersistentRDDs().isEmpty()
    assert context.getLocalProperty("spark.jobGroup.id") is None
    assert dict(context.getConf().getAll()) == settings, set(context.getConf().getAll()) ^ set(settings.items())
    wait_for_no_process()


has_failed = False
for name in sys.argv[3:]:
    start = time.monotonic()
    try:
        globals()[name]()
        print(f"passed {name} in {time.monotonic() - start:.1f} s", flush=True)
    except Exception:
        has_failed = True
        print(f"FAILED {name}\n{traceback.format_exc()[:4000]}", flush=True)
spark.stop()
sys.exit(has_failed)
