"""Calls a server with NVIDIA's tritonclient, reads its metrics with Prometheus' parser, and prints what they gave."""

import json
import sys
from urllib.request import urlopen

import numpy as np
import tritonclient.http as triton
from prometheus_client.parser import text_string_to_metric_families
from tritonclient.utils import InferenceServerException, triton_to_np_dtype

job = json.load(sys.stdin)
name = job["name"]
client = triton.InferenceServerClient(job["url"].removeprefix("http://"))


def tensor(given, is_binary):
    missing = "" if given["datatype"] == "BYTES" else np.nan
    values = [missing if value is None else value for value in given["data"]]
    array = np.array(values, triton_to_np_dtype(given["datatype"])).reshape(given["shape"])
    made = triton.InferInput(given["name"], given["shape"], given["datatype"])
    return made.set_data_from_numpy(array, binary_data=is_binary)


def plain(array):
    return [each.decode() if isinstance(each, bytes) else each for each in array.tolist()]


def infer(case):
    inputs = [tensor(given, given.get("binary", True)) for given in case["inputs"]]
    outputs = [triton.InferRequestedOutput(*each) for each in case.get("outputs", [])] or None
    try:
        result = client.infer(name, inputs, case.get("version", ""), outputs, request_id="7")
    except InferenceServerException as error:
        return {"status": error.status(), "error": error.message()}
    response = result.get_response()
    return {
        "id": response["id"],
        **{each["name"]: plain(result.as_numpy(each["name"])) for each in response["outputs"]},
    }


answers = {
    "health": [client.is_server_live(), client.is_server_ready(), client.is_model_ready(name, "1")],
    "other": client.is_model_ready("other"),
    "server": client.get_server_metadata(),
    "model": client.get_model_metadata(name),
    "results": [infer(case) for case in job["cases"]],
}
with urlopen(job["url"] + "/metrics") as page:
    families = text_string_to_metric_families(page.read().decode())
    answers["metrics"] = {each.name: {"type": each.type, "samples": each.samples} for each in families}
json.dump(answers, sys.stdout)
