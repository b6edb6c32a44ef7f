"""Searches with Optuna and PyTorch: tune.py <the job of bench/tune.ts, as JSON>.

Each core has a single-threaded process, and they share a journal in memory. The clock starts when all of them have
their imports, the encoded rows and a first step behind them. Prints the trials that ended in time.
"""

import json
import math
import multiprocessing
import sys
import tempfile
import time
from multiprocessing.synchronize import Barrier
from typing import Any

import numpy
import optuna
import pandas
import torch
from optuna.storages.journal import JournalFileBackend, JournalStorage
from torch.nn import functional

job = json.loads(sys.argv[1])
EPOCHS = job["epochs"]
IS_REGRESSION = job["task"] == "regression"
ACTIVATIONS = {"relu": torch.relu, "silu": functional.silu, "tanh": torch.tanh}

# A third of the trials go on at each rung. The validation rows are scored only there, and at the end.
REDUCTION = 3
RUNGS = [EPOCHS // REDUCTION**2, EPOCHS // REDUCTION]


def encode() -> tuple[torch.Tensor, torch.Tensor, float]:
    """Inputs and labels as mlspec makes them, fitted on the training rows; and the scale of a regression's label."""
    rows = pandas.read_csv(job["file"]).drop(columns=job["position"])
    labels = rows.pop(job["label"])
    numbers = rows.drop(columns=job["categories"])
    numbers = numbers.fillna(numbers[:TRAINING_ROWS].median())
    fitted = numbers[:TRAINING_ROWS]
    parts = [(numbers - fitted.mean()) / fitted.std(ddof=0).replace(0, 1)]
    parts += [pandas.get_dummies(rows[name]) for name in job["categories"]]
    inputs = torch.tensor(numpy.hstack([part.to_numpy(numpy.float32) for part in parts])).contiguous()
    if not IS_REGRESSION:
        return inputs, torch.tensor(pandas.factorize(labels)[0]), 1.0
    scale = labels[:TRAINING_ROWS].std(ddof=0)
    standardised = (labels - labels[:TRAINING_ROWS].mean()) / scale
    return inputs, torch.tensor(standardised.to_numpy(numpy.float32))[:, None], float(scale)


torch.set_num_threads(1)
torch.set_flush_denormal(True)
optuna.logging.set_verbosity(optuna.logging.ERROR)
TRAINING_ROWS = job["rows"] - job["validationRows"]
X, Y, LABEL_SCALE = encode()
measure_loss = functional.mse_loss if IS_REGRESSION else functional.cross_entropy


def draw_mask(x: torch.Tensor, dropout: float) -> torch.Tensor:
    """Dropout's mask, from 16 random bits a value. On a CPU, functional.dropout takes up to six times as long."""
    bits = torch.empty(x.numel() // 4, dtype=torch.int64).random_(-(2**63), None).view(torch.int16)
    return bits.view(x.shape).float().ge_(2**16 * (dropout - 0.5)).mul_(1 / (1 - dropout))


class Network:
    """Plain tensors and the fused AdamW kernel itself: modules and `torch.optim` would add Python to every step."""

    def __init__(self, values: dict[str, Any]) -> None:
        torch.manual_seed(job["seed"])
        self.values = values
        sizes = [X.shape[1], *[values["width"]] * values["depth"], 1 if IS_REGRESSION else int(Y.max()) + 1]
        self.weights = [torch.nn.init.xavier_uniform_(torch.empty(shape)) for shape in zip(sizes, sizes[1:])]
        self.biases = [torch.zeros(size) for size in sizes[1:]]
        self.parameters = [tensor.requires_grad_() for tensor in self.weights + self.biases]
        self.moments = [[torch.zeros_like(tensor) for tensor in self.parameters] for _ in range(2)]
        self.steps = torch.zeros(())

    def forward(self, x: torch.Tensor, dropout: float) -> torch.Tensor:
        activation = ACTIVATIONS[self.values["activation"]]
        for weight, bias in zip(self.weights[:-1], self.biases):
            x = activation(torch.addmm(bias, x, weight))
            if dropout > 0:
                x = x * draw_mask(x, dropout)
        return torch.addmm(self.biases[-1], x, self.weights[-1])

    def train_epoch(self, epoch: int) -> None:
        values = self.values
        rate = values["rate"] * (1 + math.cos(math.pi * epoch / EPOCHS)) / 2
        settings = {"lr": rate, "beta1": 0.9, "beta2": 0.999, "eps": 1e-8, "amsgrad": False, "maximize": False}
        layers = len(self.weights)
        # Biases are not decayed.
        groups = [(slice(layers), values["decay"]), (slice(layers, None), 0.0)]
        means, squares = self.moments
        steps = [self.steps] * layers
        order = torch.randperm(TRAINING_ROWS)
        for x, y in zip(X[order].split(values["batch"]), Y[order].split(values["batch"])):
            gradients = torch.autograd.grad(measure_loss(self.forward(x, values["dropout"]), y), self.parameters)
            self.steps.add_(1)
            with torch.no_grad():
                for part, decay in groups:
                    tensors = self.parameters[part], gradients[part], means[part], squares[part], [], steps
                    torch._fused_adamw_(*tensors, weight_decay=decay, **settings)

    @torch.no_grad()
    def score(self) -> float:
        """RMSE or log loss on the validation rows."""
        loss = measure_loss(self.forward(X[TRAINING_ROWS:], 0), Y[TRAINING_ROWS:]).item()
        return math.sqrt(loss) * LABEL_SCALE if IS_REGRESSION else loss


def suggest(trial: optuna.Trial, name: str, setting: dict[str, Any]) -> Any:
    if "choice" in setting:
        return trial.suggest_categorical(name, setting["choice"])
    return trial.suggest_float(name, *setting["range"], log=setting.get("log", False))


def open_study(journal: str, worker: int) -> optuna.Study:
    pruners = {
        "halving": optuna.pruners.SuccessiveHalvingPruner(RUNGS[0], REDUCTION),
        "hyperband": optuna.pruners.HyperbandPruner(RUNGS[0], EPOCHS, REDUCTION),
    }
    return optuna.create_study(
        study_name="race",
        storage=JournalStorage(JournalFileBackend(journal)),
        sampler=optuna.samplers.TPESampler(seed=1000 * job["seed"] + worker, multivariate=True, constant_liar=True),
        pruner=pruners[job["pruner"]],
        load_if_exists=True,
    )


def search(journal: str, worker: int, ready: Barrier) -> None:
    study = open_study(journal, worker)
    first_values = {name: setting.get("choice", setting.get("range"))[0] for name, setting in job["space"].items()}
    Network(first_values).train_epoch(0)
    ready.wait()
    start = time.perf_counter()

    def objective(trial: optuna.Trial) -> float:
        network = Network({name: suggest(trial, name, setting) for name, setting in job["space"].items()})
        for epoch in range(EPOCHS):
            if epoch in RUNGS:
                trial.report(network.score(), epoch)
                if trial.should_prune():
                    raise optuna.TrialPruned
            if time.perf_counter() - start > job["seconds"]:
                raise TimeoutError
            network.train_epoch(epoch)
        score = network.score()
        trial.set_user_attr("elapsed", time.perf_counter() - start)
        return score

    study.optimize(objective, timeout=job["seconds"], catch=TimeoutError)


with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
    path = f"{folder}/journal"
    shared = open_study(path, 0)
    context = multiprocessing.get_context("fork")
    barrier = context.Barrier(job["processes"], timeout=120)
    workers = [context.Process(target=search, args=(path, i, barrier)) for i in range(job["processes"])]
    for process in workers:
        process.start()
    for process in workers:
        process.join()
    if any(process.exitcode for process in workers):
        sys.exit("a process of the search failed")
    trials = shared.get_trials()

complete = [
    {"seconds": trial.user_attrs["elapsed"], "score": trial.value, "values": trial.params}
    for trial in trials
    if trial.state == optuna.trial.TrialState.COMPLETE and trial.user_attrs["elapsed"] <= job["seconds"]
]
cut = sum(trial.state == optuna.trial.TrialState.PRUNED for trial in trials)
print(json.dumps({"trials": len(complete) + cut, "complete": complete}))
