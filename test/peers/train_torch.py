"""Trains networks with PyTorch's own layers, losses and SGD, in f64. Reads a JSON list of cases, and prints each one's
losses, weights and outputs. A case's network is in the spec's YAML form, and its weights are in mlspec's layouts."""

from __future__ import annotations

import json
import sys
from collections import Counter
from functools import reduce
from typing import Any, Callable

import torch
from torch import Tensor
from torch.nn import functional as F

Json = dict[str, Any]

torch.set_default_dtype(torch.float64)
torch.set_num_threads(1)

ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "linear": lambda x: x,
    "relu": F.relu,
    "leaky_relu": F.leaky_relu,
    "gelu": lambda x: F.gelu(x, approximate="tanh"),
    "sigmoid": torch.sigmoid,
    "tanh": torch.tanh,
    "elliott": F.softsign,
    "silu": F.silu,
    "mish": F.mish,
    "elu": F.elu,
    "selu": F.selu,
    "softplus": F.softplus,
    "exp": torch.exp,
    "softmax": lambda x: F.softmax(x, dim=1),
    # The spec's own function.
    "snake": lambda x: torch.where(x > 0, x + torch.sin(1.5 * x) ** 2 / 1.5, x * (1 + x**2) ** -0.75),
}


def pad_same(x: Tensor, kernel: list[int], stride: list[int]) -> Tensor:
    """PyTorch's own "same" takes no stride."""
    down, across = (max(0, (-(-n // s) - 1) * s + k - n) for n, k, s in zip(x.shape[2:], kernel, stride))
    return F.pad(x, (across // 2, across - across // 2, down // 2, down - down // 2))


class Pass:
    """One forward pass, with images channels-first. Layers are numbered as they are met, which names their weights."""

    def __init__(self, weights: dict[str, Tensor], training: bool) -> None:
        self.weights = weights
        self.training = training
        self.counts: Counter[str] = Counter()
        self.raw = torch.empty(0)

    def chain(self, layers: list[Json], x: Tensor) -> Tensor:
        for layer in layers:
            [(kind, settings)] = layer.items()
            x = self.apply(kind, settings, x)
            if "activation" in settings:
                self.raw = x
                x = ACTIVATIONS[settings["activation"]](x)
        return x

    def apply(self, kind: str, settings: Any, x: Tensor) -> Tensor:
        self.counts[kind] += 1
        prefix = f"{kind}_{self.counts[kind]}."
        own = {name[len(prefix) :]: value for name, value in self.weights.items() if name.startswith(prefix)}
        if kind == "chain":
            return self.chain(settings, x)
        if kind == "residual":
            return x + self.chain(settings, x)
        if kind == "concat":
            return torch.cat([self.chain([branch], x) for branch in settings], dim=1)
        if kind in ("add", "multiply"):
            return reduce(torch.add if kind == "add" else torch.mul, [self.chain([branch], x) for branch in settings])
        if kind == "activation":
            return ACTIVATIONS[settings["name"]](x)
        if kind == "dense":
            return F.linear(x, own["weight"].T, own.get("bias"))
        if kind == "conv2d":
            stride = settings.get("stride", [1, 1])
            padded = pad_same(x, settings["kernel"], stride) if settings.get("padding") == "same" else x
            return F.conv2d(padded, own["weight"].permute(3, 2, 0, 1).contiguous(), own.get("bias"), stride)
        if kind in ("maxpool", "avgpool"):
            return (F.max_pool2d if kind == "maxpool" else F.avg_pool2d)(x, settings["size"], settings.get("stride"))
        if kind == "global_avgpool":
            return F.adaptive_avg_pool2d(x, 1).flatten(1)
        if kind == "flatten":
            return x.movedim(1, -1).flatten(1)
        # What a spec leaves out is left out here too, so that the defaults are compared.
        options = {key.replace("epsilon", "eps"): value for key, value in settings.items()}
        if kind == "layernorm":
            return F.layer_norm(x.movedim(1, -1), x.shape[1:2], own["scale"], own["shift"], **options).movedim(-1, 1)
        if kind == "batchnorm":
            return F.batch_norm(x, own["mean"], own["variance"], own["scale"], own["shift"], self.training, **options)
        raise ValueError(kind)


def row_losses(case: Json, raw: Tensor, output: Tensor, labels: Tensor) -> Tensor:
    loss = case["train"]["loss"]
    [(name, constant)] = loss.items() if isinstance(loss, dict) else [(loss, None)]
    smoothing = case["train"].get("label_smoothing", 0.0)
    if name == "cross_entropy":
        return F.cross_entropy(raw, labels.long(), reduction="none", label_smoothing=smoothing)
    y = labels[:, None] if raw.shape[1] == 1 else F.one_hot(labels.long(), raw.shape[1]).double()
    losses: dict[str, Callable[[], Tensor]] = {
        "logistic": lambda: F.binary_cross_entropy_with_logits(
            raw, y * (1 - smoothing) + smoothing / case["classes"], reduction="none"
        ),
        "hinge": lambda: F.margin_ranking_loss(raw, torch.zeros_like(raw), 2 * y - 1, margin=1, reduction="none"),
        "squared": lambda: F.mse_loss(output, y, reduction="none") / 2,
        "absolute": lambda: F.l1_loss(output, y, reduction="none"),
        "huber": lambda: F.huber_loss(output, y, reduction="none", delta=constant),
        "quantile": lambda: torch.maximum(constant * (y - output), (constant - 1) * (y - output)),
        "poisson": lambda: F.poisson_nll_loss(output, y, log_input=False, eps=0, reduction="none"),
        # The spec's own function.
        "log_cosh": lambda: torch.log(torch.cosh(output - y)),
    }
    return losses[name]().sum(dim=1)


def row_weights(case: Json, labels: Tensor) -> Tensor:
    """With a mean of 1."""
    weights = torch.tensor(case.get("rowWeights", [1.0] * len(labels))).double()
    by_class = case["train"].get("class_weights")
    if by_class == "balanced":
        weights *= (len(labels) / (case["classes"] * torch.bincount(labels.long()).double()))[labels.long()]
    elif by_class:
        weights *= torch.tensor(by_class).double()[labels.long()]
    return weights / weights.mean()


def train(case: Json) -> Json:
    weights = {name: torch.tensor(values).double().reshape(shape) for name, (shape, values) in case["weights"].items()}
    trained = [value.requires_grad_() for name, value in weights.items() if not name.endswith((".mean", ".variance"))]
    sgd = case["train"]["optimizer"]["sgd"]
    optimizer = torch.optim.SGD(trained, lr=sgd["rate"], momentum=sgd["momentum"])
    features = torch.tensor(case["features"]).double().reshape(-1, *case["shape"]).movedim(-1, 1).contiguous()
    labels = torch.tensor(case["labels"]).double()
    factors = row_weights(case, labels)

    def run(rows: list[int], training: bool) -> tuple[Tensor, Tensor, Tensor]:
        forward = Pass(weights, training)
        output = forward.chain(case["network"], features[rows])
        return forward.raw, output, factors[rows] * row_losses(case, forward.raw, output, labels[rows])

    history = []
    batch = case["train"]["batch"]
    for order in case["orders"]:
        total = 0.0
        for first in range(0, len(order), batch):
            _, _, losses = run(order[first : first + batch], True)
            optimizer.zero_grad()
            losses.mean().backward()
            optimizer.step()
            total += losses.sum().item()
        history.append(total / len(order))
    raw, output, losses = run(list(range(len(labels))), False)
    return {
        "history": history,
        "objective": losses.mean().item(),
        "weights": {name: value.flatten().tolist() for name, value in weights.items()},
        "raw": raw.tolist(),
        "output": output.tolist(),
    }


print(json.dumps([train(case) for case in json.load(sys.stdin)]))
