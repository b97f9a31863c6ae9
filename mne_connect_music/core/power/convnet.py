"""The shallow ConvNet (Castaño-Candamil 3.1.3.1) in torch, on standardised arrays.

The layers are functions of a dict of weights. So all randomness comes from one local
generator, and a trained network is plain NumPy arrays.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import torch
from torch.nn import functional

from ..linalg import Array

Weights = dict[str, torch.Tensor]


@dataclass(frozen=True)
class ConvNetSettings:
    """The sizes of the layers, and how they are trained."""

    n_filters: int
    kernel_size: int
    pool_size: int
    pool_stride: int
    dropout: float
    max_iter: int
    batch_size: int
    learning_rate: float
    weight_decay: float
    n_threads: int


def train(
    data: Array, codes: Array, settings: ConvNetSettings, seed: int
) -> tuple[dict[str, Array], Array]:
    """Return the weights, and each pass's loss, for float32 epochs and class numbers."""
    generator = torch.Generator().manual_seed(seed)
    inputs, targets = torch.from_numpy(data), torch.as_tensor(codes, dtype=torch.int64)
    n_batches = -(-len(data) // settings.batch_size)
    losses = np.zeros(settings.max_iter)
    with _threads(settings.n_threads), torch.enable_grad():
        weights = _first_weights(data.shape, int(codes.max()) + 1, settings, generator)
        optimizer = torch.optim.AdamW(
            [value for value in weights.values() if value.requires_grad],
            lr=settings.learning_rate,
            weight_decay=settings.weight_decay,
        )
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(
            optimizer, settings.max_iter * n_batches
        )
        for k in range(settings.max_iter):
            order = torch.randperm(len(data), generator=generator)
            for batch in order.tensor_split(n_batches):
                logits = _forward(weights, inputs[batch], settings, generator)
                loss = functional.cross_entropy(logits, targets[batch])
                optimizer.zero_grad()
                loss.backward()
                optimizer.step()
                schedule.step()
                losses[k] += loss.item() / n_batches
            if not np.isfinite(losses[k]):
                raise FloatingPointError("Training diverged. Lower learning_rate.")
    return {name: value.detach().numpy() for name, value in weights.items()}, losses


def predict(weights: dict[str, Array], data: Array, settings: ConvNetSettings) -> Array:
    """Return the (n_epochs, n_classes) input of the softmax."""
    tensors = {name: torch.tensor(value) for name, value in weights.items()}
    with _threads(settings.n_threads):
        batches = torch.from_numpy(data).split(settings.batch_size)
        return torch.cat([_forward(tensors, b, settings) for b in batches]).numpy()


def _forward(
    weights: Weights,
    inputs: torch.Tensor,
    settings: ConvNetSettings,
    generator: torch.Generator | None = None,
) -> torch.Tensor:
    """Run the layers. With a generator they train, and without one they predict."""
    # Nothing lies between the two convolutions, so they are one, at a fraction of the cost.
    kernel = torch.einsum("oic,it->oct", weights["spatial"], weights["temporal"])
    signals = functional.batch_norm(
        functional.conv1d(inputs, kernel),
        *(weights[f"norm_{name}"] for name in ("mean", "var", "gain", "bias")),
        training=generator is not None,
    )
    size = min(settings.pool_size, signals.shape[-1])
    power = functional.avg_pool1d(signals.square(), size, settings.pool_stride)
    features = power.clamp(min=1e-6).log().flatten(1)
    if generator is not None:
        draw = torch.rand(features.shape, generator=generator, dtype=features.dtype)
        features = features * (draw >= settings.dropout) / (1 - settings.dropout)
    return functional.linear(features, weights["dense"], weights["dense_bias"])


def _first_weights(
    shape: tuple[int, ...],
    n_classes: int,
    settings: ConvNetSettings,
    generator: torch.Generator,
) -> Weights:
    _, n_channels, n_times = shape
    n, length = settings.n_filters, settings.kernel_size
    n_windows = (
        max(n_times - length + 1 - settings.pool_size, 0) // settings.pool_stride + 1
    )
    shapes = {
        "temporal": (n, length),
        "spatial": (n, n, n_channels),
        "dense": (n_classes, n * n_windows),
    }
    weights = {
        name: torch.nn.init.xavier_uniform_(
            torch.empty(size, dtype=torch.float32), generator=generator
        )
        for name, size in shapes.items()
    }
    ones = torch.ones(n, dtype=torch.float32)
    weights["norm_gain"], weights["norm_bias"] = ones.clone(), 0 * ones
    weights["dense_bias"] = ones.new_zeros(n_classes)
    trained = {name: value.requires_grad_() for name, value in weights.items()}
    return trained | {"norm_mean": 0 * ones, "norm_var": ones}


@contextmanager
def _threads(n_threads: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(n_threads)
    try:
        yield
    finally:
        torch.set_num_threads(before)
