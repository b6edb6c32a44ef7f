"""Checks ONNX files and runs them. Reads a JSON list of { path, feeds }, and prints each one's outputs."""

import json
import sys

import numpy as np
import onnx
import onnxruntime

TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(string)": object}

results = []
for case in json.load(sys.stdin):
    onnx.checker.check_model(case["path"], full_check=True)
    session = onnxruntime.InferenceSession(case["path"])
    feeds = {port.name: np.array(case["feeds"][port.name], TYPES[port.type]) for port in session.get_inputs()}
    results.append({port.name: value.tolist() for port, value in zip(session.get_outputs(), session.run(None, feeds))})
print(json.dumps(results))
