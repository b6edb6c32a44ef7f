"""Trains one workload with one library: train.py <library> <workload as JSON>. Prints one line of JSON."""

import json
import os
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from laps import time_laps

Array = Any
Workload = dict[str, Any]
# Two functions: one trains for an epoch in the given order of rows, and one predicts the classes of some rows.
Trainer = tuple[Callable[[Array], None], Callable[[Array], Array]]


def with_torch(work: Workload, x: Array, y: Array, compiled: bool) -> Trainer:
    import torch
    from torch import nn

    torch.set_flush_denormal(True)
    layers: list[nn.Module] = []
    width = x.shape[-1]
    for filters in work["filters"]:
        layers += [nn.Conv2d(width, filters, 3, padding=1), nn.MaxPool2d(2), nn.ReLU()]
        width = filters

    def to_nchw(rows: Array) -> Array:
        return rows.permute(0, 3, 1, 2) if work["filters"] else rows

    xs = torch.from_numpy(x)
    ys = torch.from_numpy(y)
    layers.append(nn.Flatten())
    width = nn.Sequential(*layers)(to_nchw(xs[:1])).shape[1]
    for units in work["units"]:
        layers += [nn.Linear(width, units), nn.ReLU()]
        width = units
    model = nn.Sequential(*layers[:-1]).to(memory_format=torch.channels_last)
    optimizer = torch.optim.Adam(model.parameters(), 0.001, fused=True)

    def compute_loss(rows: Array, labels: Array) -> Array:
        return nn.functional.cross_entropy(model(to_nchw(rows)), labels)

    loss = torch.compile(compute_loss, dynamic=False) if compiled else compute_loss

    def epoch(order: Array) -> None:
        for rows in torch.from_numpy(order).split(work["batch"]):
            optimizer.zero_grad()
            loss(xs.index_select(0, rows), ys.index_select(0, rows)).backward()
            optimizer.step()

    return epoch, lambda rows: model(to_nchw(torch.from_numpy(rows))).argmax(1).numpy()


def with_jax(work: Workload, x: Array, y: Array) -> Trainer:
    import jax
    import jax.numpy as jnp

    shapes = []
    width = x.shape[-1]
    pixels = int(np.prod(x.shape[1:-1]))
    for filters in work["filters"]:
        shapes.append((3, 3, width, filters))
        width = filters
        pixels //= 4
    width *= pixels
    for units in work["units"]:
        shapes.append((width, units))
        width = units
    initialize = jax.nn.initializers.he_uniform()
    weights = [(initialize(jax.random.key(i), shape), jnp.zeros(shape[-1])) for i, shape in enumerate(shapes)]

    def forward(weights: Array, h: Array) -> Array:
        for i, (w, b) in enumerate(weights):
            if w.ndim == 4:
                h = jax.lax.conv_general_dilated(h, w, (1, 1), "SAME", dimension_numbers=("NHWC", "HWIO", "NHWC"))
                rows, tall, wide, channels = h.shape
                h = h.reshape(rows, tall // 2, 2, wide // 2, 2, channels).max((2, 4)) + b
            else:
                h = h.reshape(len(h), -1) @ w + b
            h = jax.nn.relu(h) if i < len(weights) - 1 else h
        return h

    def loss(weights: Array, rows: Array, labels: Array) -> Array:
        return -jnp.take_along_axis(jax.nn.log_softmax(forward(weights, rows)), labels[:, None], 1).mean()

    @jax.jit
    def run_steps(state: Array, xs: Array, ys: Array, batches: Array) -> Array:
        def step(state: Array, rows: Array) -> Array:
            weights, m, v, t = state
            g = jax.grad(loss)(weights, xs[rows], ys[rows])
            m = jax.tree.map(lambda m, g: 0.9 * m + 0.1 * g, m, g)
            v = jax.tree.map(lambda v, g: 0.999 * v + 0.001 * g * g, v, g)
            rate = 0.001 * jnp.sqrt(1 - 0.999**t) / (1 - 0.9**t)
            return (jax.tree.map(lambda w, m, v: w - rate * m / (jnp.sqrt(v) + 1e-8), weights, m, v), m, v, t + 1), None

        return (step(state, batches[0]) if len(batches) == 1 else jax.lax.scan(step, state, batches))[0]

    zeros = jax.tree.map(jnp.zeros_like, weights)
    state = (weights, zeros, zeros, jnp.float32(1))
    xs = jnp.asarray(x)
    ys = jnp.asarray(y)

    def epoch(order: Array) -> None:
        nonlocal state
        # A scan takes whole batches only, so it is spared the short last one.
        batches = order[: len(order) - len(order) % work["batch"]].reshape(-1, work["batch"])
        # On a CPU, convolutions inside a scan are ten times slower or more, so there each step is its own call.
        for chunk in batches[:, None] if work["filters"] else [batches]:
            state = run_steps(state, xs, ys, chunk)
        jax.block_until_ready(state)

    return epoch, lambda rows: np.asarray(forward(state[0], rows).argmax(1))


def with_sklearn(work: Workload, x: Array, y: Array) -> Trainer:
    import torch
    from sklearn.neural_network import MLPClassifier

    # NumPy cannot flush denormals, but the CPU flag that PyTorch sets holds for all code on this thread.
    torch.set_flush_denormal(True)
    model = MLPClassifier(work["units"][:-1], alpha=0, batch_size=work["batch"], random_state=0)
    return lambda _: model.partial_fit(x, y, classes=np.arange(work["units"][-1])), model.predict


def main() -> None:
    library = sys.argv[1]
    work = json.loads(sys.argv[2])
    x, y, test_x, test_y = (
        np.load(os.path.join(work["data"], f"{name}.npy")) for name in ["x", "y", "test-x", "test-y"]
    )
    x, test_x = (
        (rows.astype(np.float32) / np.float32(work["divide"])).reshape(-1, *work["shape"]) for rows in [x, test_x]
    )
    y = y.astype(np.int64)
    if library == "jax":
        epoch, predict = with_jax(work, x, y)
    elif library == "sklearn":
        epoch, predict = with_sklearn(work, x, y)
    else:
        epoch, predict = with_torch(work, x, y, library == "torch-compile")
    random = np.random.default_rng(0)
    times = time_laps(work["epochs"], lambda: epoch(random.permutation(len(x))))
    guesses = np.concatenate([predict(rows) for rows in np.array_split(test_x, 10)])
    print(json.dumps({"times": times, "quality": float((guesses == test_y).mean())}))


main()
