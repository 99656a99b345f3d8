"""Fitting the evidence model with PyTorch. The forward pass here is that of `snakecore.evidence.model`.

The loss has three parts. A softmax across the line at each station teaches where the object is, and unlabelled objects
hardly disturb it. The likelihood of a Poisson process makes the outputs log odds against ordinary ground. Widths are
learnt from synthetic land alone.
"""

import time
from collections.abc import Sequence

import numpy as np
import torch
from torch.nn import functional

from snakecore.evidence.model import DIRECTIONS, HIDDEN, OUTPUTS, SHAPES, Weights
from tools.fit.examples import NAMES, SIDE, Batch, Land, batch

CROPS = 12
ACROSS = 24
"""Metres to each side of a station over which the softmax runs."""
SHARPENING = 0.4
"""How far the model's own answer narrows down where, within its error, a labelled line lies."""
LOSS_WEIGHTS = (0.6, 0.4, 0.3)
"""Of the softmax, the Poisson process and the widths."""
BACKGROUND = 2500
"""Random places in each batch that stand for its ordinary ground."""

Parameters = dict[str, torch.Tensor]


def random_weights(rng: np.random.Generator) -> Weights:
    def matrix(name: str, inputs: int, outputs: int) -> np.ndarray:
        gain = 0.3 if name.endswith("_out") or name in ("wide", "wider", "up") else 1.2
        return np.float32(np.vstack([rng.normal(0, gain / inputs**0.5, (inputs, outputs)), np.zeros(outputs)]))

    return {name: matrix(name, *shape) for name, shape in SHAPES.items()}


def train(
    start: Weights, synthetic: Sequence[Land], real: Sequence[Land], steps: int, rate: float, seed: int
) -> Weights:
    """With Muon, at a rate that holds and then falls to 0. Half of the crops are of real land, if there is any."""
    torch.set_num_threads(1)
    rng, began, mean = np.random.default_rng(seed), time.process_time(), np.zeros(3)
    matrices = {name: torch.tensor(values[:-1], requires_grad=True) for name, values in start.items()}
    biases = {name: torch.tensor(values[-1], requires_grad=True) for name, values in start.items()}
    optimisers = [
        torch.optim.Muon(matrices.values(), rate, 0.05, 0.9, adjust_lr_fn="match_rms_adamw"),
        torch.optim.Adam(biases.values(), rate),
    ]
    shares = np.array([land.weight for land in real]) / sum(land.weight for land in real)
    for step in range(steps):
        lands = [real[index] for index in rng.choice(len(real), CROPS // 2, p=shares)] if real else []
        examples = batch(lands + [synthetic[i] for i in rng.integers(len(synthetic), size=CROPS - len(lands))], rng)
        losses = _losses(matrices, biases, examples, rng)
        (losses @ torch.tensor(LOSS_WEIGHTS)).backward()
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = rate * min(step / 50 + 0.02, 1, (1 - step / steps) / 0.7)
            optimiser.step()
            optimiser.zero_grad()
        mean += losses.detach().numpy() / 500
        if step % 500 == 499:
            print(
                f"step {step + 1} of {steps}: losses {mean.round(3)}, {time.process_time() - began:.0f} s", flush=True
            )
            mean[:] = 0
    return {name: torch.vstack([matrices[name], biases[name]]).detach().numpy() for name in start}


def features(matrices: Parameters, biases: Parameters, seen: torch.Tensor) -> torch.Tensor:
    """(crops, rows, columns, 32) as `model.features` gives them."""

    def dense(name: str, values: torch.Tensor) -> torch.Tensor:
        return functional.linear(values, matrices[name].T, biases[name])

    def convolved(name: str, image: torch.Tensor, size: int = 3) -> torch.Tensor:
        kernel = matrices[name].T.reshape(-1, size, size, image.shape[-1]).permute(0, 3, 1, 2)
        result = functional.conv2d(image.permute(0, 3, 1, 2), kernel, biases[name], 4 - size, size - 2)
        return result.permute(0, 2, 3, 1).relu()

    fine = convolved("near", dense("squeeze", dense("patch", seen).relu()))
    down = convolved("down", fine, 2)
    wide = down + convolved("wide", down)
    up = dense("up", wide + convolved("wider", wide)).unflatten(3, (2, -1)).transpose(2, 3).reshape(fine.shape)
    return convolved("merge", fine + up)


def _losses(matrices: Parameters, biases: Parameters, examples: Batch, rng: np.random.Generator) -> torch.Tensor:
    """(3,) of the softmax, of the Poisson process and of the widths."""
    with torch.autocast("cpu", torch.bfloat16):
        patches = features(matrices, biases, torch.tensor(examples.inputs)).flatten(0, 2)
        matrix, bias = (torch.cat([each[kind] for kind in OUTPUTS], -1) for each in (matrices, biases))
        hidden = functional.linear(patches, matrix.T, bias).relu().reshape(-1, HIDDEN)
    last = torch.cat([matrices[f"{kind}_out"] for kind in OUTPUTS], 1).reshape(HIDDEN, len(NAMES), 4, DIRECTIONS)
    bias = torch.cat([biases[f"{kind}_out"] for kind in OUTPUTS]).reshape(len(NAMES), 4, DIRECTIONS)
    kind_of = np.repeat(np.arange(len(OUTPUTS)), [len(names) for names in OUTPUTS.values()])

    rows = examples.stations[rng.permutation(len(examples.stations))[:500]]
    crop, output, xy, normal = rows[:, 0].astype(int), rows[:, 6].astype(int), rows[:, 1:3], rows[:, 4:2:-1] * [-1, 1]
    cells = np.floor(xy[:, None] + np.arange(-ACROSS, ACROSS + 1)[:, None] * normal[:, None]).astype(int)
    inside = torch.tensor(((cells >= 0) & (cells < SIDE)).all(axis=2))
    aside = ((cells + 0.5 - xy[:, None]) * normal[:, None]).sum(axis=2)
    x, y = cells.clip(0, SIDE - 1).transpose(2, 0, 1)
    patch = (crop[:, None] * (SIDE // 4) + y // 4) * (SIDE // 4) + x // 4
    index = (patch * len(OUTPUTS) + kind_of[output, None]) * 4 + y // 2 % 2 * 2 + x // 2 % 2
    heading = np.arctan2(-rows[:, 4], rows[:, 3]) / np.pi * DIRECTIONS + rng.normal(0, 0.25, len(rows))
    blend = np.maximum(1 - np.abs((heading[:, None] - np.arange(DIRECTIONS) + 4) % DIRECTIONS - 4), 0)
    choice = torch.tensor(np.float32(np.eye(len(NAMES))[output, :, None] * blend[:, None]))
    values = hidden.index_select(0, torch.tensor(index.ravel())).float().reshape(*index.shape, HIDDEN)
    logits = values @ torch.einsum("hocd,nod->nhc", last, choice) + torch.einsum("ocd,nod->nc", bias, choice)[:, None]
    logits = logits.gather(2, torch.tensor(y % 2 * 2 + x % 2)[..., None])[..., 0].masked_fill(~inside, -30)
    near = torch.tensor(np.float32(-0.5 * (aside / rows[:, 5:6]) ** 2))
    on_line = ((near + SHARPENING * logits.detach()).softmax(1) * logits).sum(1)

    sized = np.flatnonzero(np.isfinite(rows[:, 7]))
    inner = (patches[patch[sized, ACROSS]].float() @ matrices["width"] + biases["width"]).relu()
    width = (inner @ matrices["width_out"] + biases["width_out"])[np.arange(len(sized)), kind_of[output[sized]]]
    misfit = functional.smooth_l1_loss(
        width, torch.tensor(np.float32(np.log(rows[sized, 7]))), reduction="sum", beta=0.1
    )

    patch, quarter = (
        rng.integers(len(examples.labelled) * (SIDE // 4) ** 2, size=BACKGROUND),
        rng.integers(4, size=BACKGROUND),
    )
    index = (patch[:, None] * len(OUTPUTS) + np.arange(len(OUTPUTS))) * 4 + quarter[:, None]
    values, cell = (
        hidden.index_select(0, torch.tensor(index.ravel())).float().reshape(*index.shape, HIDDEN),
        rng.integers(4),
    )
    ground = torch.einsum("noh,hod->nod", values[:, kind_of], last[:, :, cell]) + bias[:, cell]
    counts = torch.tensor(np.float32(examples.labelled[patch // (SIDE // 4) ** 2]))
    # Linear above log odds of 7, so that one unlabelled road does not throw a step off.
    odds = (functional.softplus(ground - 7).mean(2) * np.exp(7) * counts).sum(0) / counts.sum(0).clip(1)
    share = np.bincount(output, minlength=len(NAMES)) / len(output)
    poisson = odds @ torch.tensor(np.float32(share)) - on_line.mean()
    return torch.stack([(logits.logsumexp(1) - on_line).mean(), poisson, misfit / max(len(sized), 1)])
