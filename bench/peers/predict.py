"""Times ONNX Runtime on a workload's network: predict.py <workload as JSON> <rows> <calls> <threads>."""

import json
import os
import sys
import time

import numpy as np
import onnxruntime
from onnx import TensorProto, helper, numpy_helper

work, rows, calls, threads = json.loads(sys.argv[1]), *map(int, sys.argv[2:5])
random = np.random.default_rng(0)
nodes, weights = [], []


def add(op: str, *shapes: tuple[int, ...], **attributes: object) -> None:
    """The time does not depend on the weights' values, so they are random."""
    names = [f"w{len(weights) + i}" for i in range(len(shapes))]
    weights.extend(
        numpy_helper.from_array(random.normal(0, 0.05, s).astype(np.float32), n) for s, n in zip(shapes, names)
    )
    nodes.append(helper.make_node(op, [f"h{len(nodes)}", *names], [f"h{len(nodes) + 1}"], **attributes))


# One channel, so the image is in ONNX's channels-first order as it stands.
shape = [1, *work["shape"][:2]] if work["filters"] else work["shape"]
width, pixels = shape[0], int(np.prod(shape[1:]))
for filters in work["filters"]:
    add("Conv", (filters, width, 3, 3), (filters,), pads=[1] * 4)
    add("Relu")
    add("MaxPool", kernel_shape=[2, 2], strides=[2, 2])
    width, pixels = filters, pixels // 4
add("Flatten")
width *= pixels
for i, units in enumerate(work["units"]):
    add("Gemm", (width, units), (units,))
    add("Relu" if i < len(work["units"]) - 1 else "Softmax")
    width = units

ends = [
    [helper.make_tensor_value_info(f"h{i}", TensorProto.FLOAT, s)]
    for i, s in [(0, [rows, *shape]), (len(nodes), [rows, width])]
]
model = helper.make_model(
    helper.make_graph(nodes, "net", *ends, weights), opset_imports=[helper.make_opsetid("", 17)], ir_version=9
)
options = onnxruntime.SessionOptions()
options.intra_op_num_threads = threads
options.add_session_config_entry("session.set_denormal_as_zero", "1")
session = onnxruntime.InferenceSession(model.SerializeToString(), options)
feed = {"h0": (np.load(os.path.join(work["data"], "test-x.npy"))[:rows] / 255).astype(np.float32).reshape(rows, *shape)}

times = []
for _ in range(6):
    start = time.perf_counter()
    for _ in range(calls):
        session.run(None, feed)
    times.append(time.perf_counter() - start)
print(json.dumps({"times": times}))
