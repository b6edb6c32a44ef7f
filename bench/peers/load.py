"""Times reading a file into arrays: load.py <csv or libsvm> <path>."""

import json
import sys

import pandas
from laps import time_laps
from sklearn.datasets import load_svmlight_file

file_format, path = sys.argv[1:]
if file_format == "csv":
    times = time_laps(3, lambda: pandas.read_csv(path))
else:
    # One lap takes over ten seconds, beside which warming up is nothing.
    times = time_laps(1, lambda: load_svmlight_file(path))
print(json.dumps({"times": times}))
