"""Times reading a file into arrays: load.py <csv or libsvm> <path>."""

import json
import sys
import time

import pandas
from sklearn.datasets import load_svmlight_file

times = []
for _ in range(3 if sys.argv[1] == "csv" else 1):
    start = time.perf_counter()
    (pandas.read_csv if sys.argv[1] == "csv" else load_svmlight_file)(sys.argv[2])
    times.append(time.perf_counter() - start)
print(json.dumps({"times": times}))
