"""The workloads' networks in PyTorch. Each takes images channels-first, and gives scores before the softmax."""

from typing import Any

import torch
from torch import nn

Workload = dict[str, Any]


class Residual(nn.Sequential):
    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return x + super().forward(x)


class Swish(nn.Module):
    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return x * torch.sigmoid(1.5 * x)


def chain(work: Workload) -> list[nn.Module]:
    layers: list[nn.Module] = []
    *sides, width = work["shape"]
    for filters in work["filters"]:
        layers += [nn.Conv2d(width, filters, 3, padding=1), nn.MaxPool2d(2), nn.ReLU()]
        width = filters
        sides = [side // 2 for side in sides]
    layers.append(nn.Flatten())
    for side in sides:
        width *= side
    for units in work["units"]:
        layers += [nn.Linear(width, units), nn.ReLU()]
        width = units
    return layers[:-1]


def residual_mlp(work: Workload) -> list[nn.Module]:
    width, classes = work["units"]
    stages = [
        Residual(nn.LayerNorm(width), nn.Linear(width, width), Swish(), nn.Dropout(0.1), nn.Linear(width, width))
        for _ in range(work["stages"])
    ]
    return [nn.Linear(work["shape"][0], width), *stages, nn.Linear(width, classes)]


def resnet(work: Workload) -> list[nn.Module]:
    (width,) = work["filters"]

    def convolution(channels: int) -> list[nn.Module]:
        return [nn.Conv2d(channels, width, 3, padding=1, bias=False), nn.BatchNorm2d(width)]

    layers = [*convolution(work["shape"][2]), nn.ReLU(inplace=True)]
    for _ in range(work["stages"]):
        layers += [Residual(*convolution(width), nn.ReLU(inplace=True), *convolution(width)), nn.ReLU(inplace=True)]
    return [*layers, nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(width, work["units"][0])]


def build(work: Workload) -> nn.Module:
    layers = {"chain": chain, "residual-mlp": residual_mlp, "resnet": resnet}[work["network"]](work)
    return nn.Sequential(*layers).to(memory_format=torch.channels_last)
