"""Fixes a table's validation rows for the race of searches: order_table.py <table> <label> <new table> <new column>.

Shuffles the labelled rows and numbers them in the new column. The last fifth validates, so the rows are cut to a
multiple of five, which leaves no rounding for the entrants to differ in. Prints the number of rows and the columns of
categories.
"""

import json
import sys

import numpy
import pandas

source, label, target, position = sys.argv[1:]

rows = pandas.read_csv(source, na_values=["?"]).dropna(subset=[label])
rows = rows.iloc[numpy.random.RandomState(0).permutation(len(rows))[: len(rows) // 5 * 5]]
inputs = rows.drop(columns=label)
categories = [name for name in inputs if name not in inputs.select_dtypes("number")]
rows.assign(**{position: range(len(rows))}).to_csv(target, index=False)
print(json.dumps({"rows": len(rows), "categories": categories}))
