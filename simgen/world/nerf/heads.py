"""Intensity, drop and class: hashed features at the hit, through one small network.

The features have a table of their own, so nothing learnt here can move a surface.
"""

import math
from dataclasses import dataclass

import numpy as np

from simgen.arrays import Floats
from simgen.jit import inlined, kernel, spread
from simgen.world.nerf.grid import ONE, Adagrad, corner, locate

LEVELS, FEATURES = 3, 8
SCALES = np.array([1 / 1.25, 1 / 3.5, 1 / 12], np.float32)
VIEW = 4  # inputs that describe how the hit is seen
WIDTH = 32  # of the input and the hidden layer. The last unit of each is always 1: the bias.
INTENSITY, DROP, CLASSES = 0, 1, 2  # places among the outputs, and among the targets
INTENSITY_GAIN = 0.1  # brings intensity errors to the size of the other heads'

_PIECE = 512
_ADAM_RATE, _ADAM_MEMORY = 0.01, (0.9, 0.99)


def view_of(directions: Floats, range_m: Floats, incidence: Floats) -> Floats:
    """(N, VIEW)"""
    view, near_m = np.empty((len(range_m), VIEW), np.float32), np.maximum(range_m, 1)
    view[:, 0], view[:, 1] = incidence, 3 * directions[:, 2]
    view[:, 2], view[:, 3] = np.log(near_m) - 2.5, near_m / 40
    return view


@dataclass(frozen=True, eq=False)
class Heads:
    table: Floats  # (LEVELS, T, FEATURES) float32
    weights: Floats  # (WIDTH + outputs, WIDTH) float32: the hidden layer's rows, then the outputs'

    @classmethod
    def untrained(cls, slots: int, classes: int, rng: np.random.Generator) -> "Heads":
        weights = rng.normal(0, WIDTH**-0.5, (WIDTH + CLASSES + classes, WIDTH))
        weights[WIDTH:] *= 0.5
        return cls(np.zeros((LEVELS, slots, FEATURES), np.float32), weights.astype(np.float32))

    def predict(self, points: Floats, view: Floats) -> Floats:
        """(3, N) intensity, drop chance and the likeliest class's number. NaN points drop."""
        predicted = np.empty((3, len(points)), np.float32)
        spread(_predict, len(points), points, view, self.table, self.weights, predicted, grain=2048)
        return predicted


class Adam:
    def __init__(self, weights: Floats) -> None:
        self._weights, self._steps = weights, 0
        self._mean, self._square = np.zeros_like(weights), np.zeros_like(weights)

    def step(self, gradient: Floats, pace: float) -> None:
        first, second = _ADAM_MEMORY
        self._steps += 1
        self._mean += (1 - first) * (gradient - self._mean)
        self._square += (1 - second) * (gradient**2 - self._square)
        size = np.sqrt(self._square / (1 - second**self._steps)) + 1e-8
        self._weights -= pace * _ADAM_RATE * self._mean / (1 - first**self._steps) / size


class HeadsTrainer:
    def __init__(self, heads: Heads, rate: float) -> None:
        self.trained = heads
        self._adagrad, self._adam = Adagrad(heads.table, SCALES, rate), Adam(heads.weights)

    def step(self, points: Floats, view: Floats, targets: Floats, pace: float) -> None:
        """Learn from (N, 3) intensity, drop and class number. NaN marks what is not known."""
        by_features, by_weights = self.gradients(points, view, targets)
        self._adagrad.step(points, list(by_features), pace)
        self._adam.step(by_weights / len(points), pace)

    def gradients(self, points: Floats, view: Floats, targets: Floats) -> tuple[Floats, Floats]:
        table, weights = self.trained.table, self.trained.weights
        by_features = np.empty((LEVELS, len(points), FEATURES), np.float32)
        by_weights = np.zeros((-(-len(points) // _PIECE), *weights.shape), np.float32)
        arguments = points, view, targets, table, weights, by_features, by_weights
        spread(_differentiate, len(points), *arguments, grain=_PIECE)
        return by_features, by_weights.sum(axis=0)


@inlined
def _forward(
    n: int, points: Floats, view: Floats, table: Floats, weights: Floats, units: Floats
) -> None:
    """Fill `units` with the inputs, the hidden layer and the outputs, in that order."""
    for i in range(WIDTH):
        units[i] = 0
    for level in range(LEVELS):
        cell = locate(points[n, 0], points[n, 1], points[n, 2], SCALES[level])
        for number in range(8):
            slot, weight = corner(cell, number, table.shape[1])
            for f in range(FEATURES):
                units[level * FEATURES + f] += weight * table[level, slot, f]
    for i in range(VIEW):
        units[LEVELS * FEATURES + i] = view[n, i]
    units[WIDTH - 1] = 1
    for row in range(WIDTH):
        total = np.float32(0)
        for i in range(WIDTH):
            total += weights[row, i] * units[i]
        units[WIDTH + row] = max(total, np.float32(0))
    units[2 * WIDTH - 1] = 1
    for row in range(WIDTH, len(weights)):
        total = np.float32(0)
        for i in range(WIDTH):
            total += weights[row, i] * units[WIDTH + i]
        units[WIDTH + row] = total


@kernel
def _predict(
    start: int,
    stop: int,
    points: Floats,
    view: Floats,
    table: Floats,
    weights: Floats,
    predicted: Floats,
) -> None:
    units = np.empty(WIDTH + len(weights), np.float32)
    outputs = units[2 * WIDTH :]
    for n in range(start, stop):
        if math.isnan(points[n, 0]):
            predicted[INTENSITY, n], predicted[DROP, n], predicted[CLASSES, n] = 0, 1, 0
            continue
        _forward(n, points, view, table, weights, units)
        best = CLASSES
        for k in range(CLASSES + 1, len(outputs)):
            best = k if outputs[k] > outputs[best] else best
        predicted[INTENSITY, n] = min(max(INTENSITY_GAIN * outputs[INTENSITY], 0), 1)
        predicted[DROP, n] = ONE / (ONE + math.exp(-outputs[DROP]))
        predicted[CLASSES, n] = best - CLASSES


@inlined
def _to_errors(outputs: Floats, intensity: float, drop: float, number: float) -> None:
    """Replace the outputs by the loss's gradient: Huber's loss, then two cross-entropies."""
    error = outputs[INTENSITY] - intensity / INTENSITY_GAIN
    outputs[INTENSITY] = 0 if math.isnan(error) else min(max(error, -2), 2)
    outputs[DROP] = 0 if math.isnan(drop) else ONE / (ONE + math.exp(-outputs[DROP])) - drop
    top, total = np.float32(-np.inf), np.float32(0)
    for k in range(CLASSES, len(outputs)):
        top = max(top, outputs[k])
    for k in range(CLASSES, len(outputs)):
        outputs[k] = 0 if math.isnan(number) else math.exp(max(outputs[k] - top, np.float32(-30)))
        total += outputs[k]
    if total > 0:
        for k in range(CLASSES, len(outputs)):
            outputs[k] /= total
        outputs[CLASSES + int(number)] -= 1


@kernel
def _differentiate(
    start: int,
    stop: int,
    points: Floats,
    view: Floats,
    targets: Floats,
    table: Floats,
    weights: Floats,
    by_features: Floats,
    by_weights: Floats,
) -> None:
    units, by_units = np.empty((2, WIDTH + len(weights)), np.float32)
    outputs, mine = units[2 * WIDTH :], by_weights[start // _PIECE]
    for n in range(start, stop):
        _forward(n, points, view, table, weights, units)
        _to_errors(outputs, targets[n, INTENSITY], targets[n, DROP], targets[n, CLASSES])
        for i in range(2 * WIDTH):
            by_units[i] = 0
        for row in range(WIDTH, len(weights)):
            error = units[WIDTH + row]
            if error != 0:
                for i in range(WIDTH):
                    by_units[WIDTH + i] += error * weights[row, i]
                for i in range(WIDTH):
                    mine[row, i] += error * units[WIDTH + i]
        for row in range(WIDTH - 1):
            error = by_units[WIDTH + row]
            if units[WIDTH + row] > 0:
                for i in range(WIDTH):
                    by_units[i] += error * weights[row, i]
                for i in range(WIDTH):
                    mine[row, i] += error * units[i]
        for level in range(LEVELS):
            for f in range(FEATURES):
                by_features[level, n, f] = by_units[level * FEATURES + f]
