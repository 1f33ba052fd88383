"""Intensity, ray drop and class: hash-grid features at the hit, through one small MLP.

The features have a table of their own, so nothing learnt here can move a surface.
"""

import math
from dataclasses import dataclass

import numpy as np

from simgen.arrays import Floats
from simgen.jit import ONE, ZERO, add_eight, aligned, f32, kernel, parallel_for, sigmoid
from simgen.world.nerf.grid import Adagrad, corner, locate

LEVELS, FEATURES = 3, 8
SCALES = np.array([1 / 1.25, 1 / 3.5, 1 / 12], np.float32)
VIEW = 4  # inputs that describe how the hit is seen
WIDTH = 32  # of the input and the hidden layer. The last unit of each is always 1: the bias.
INTENSITY, DROP, CLASSES = 0, 1, 2  # places among the outputs, and among the targets
INTENSITY_GAIN = 0.1  # brings intensity errors to the size of the other heads'

_PACKET = 128  # rays in one matrix product: few enough for BLAS to start no threads
_ADAM_RATE, _ADAM_BETAS = 0.01, (0.9, 0.99)


@kernel
def view_of(directions: Floats, range_m: Floats, incidence: Floats) -> Floats:
    """(N, VIEW)"""
    view = np.empty((len(range_m), VIEW), np.float32)
    for n in range(len(view)):
        near_m = max(range_m[n], ONE)
        view[n, 0], view[n, 1] = incidence[n], 3 * directions[n, 2]
        view[n, 2], view[n, 3] = math.log(near_m) - f32(2.5), near_m / f32(40)
    return view


@dataclass(frozen=True, eq=False)
class Heads:
    table: Floats  # (LEVELS, T, FEATURES) float32
    weights: Floats  # (WIDTH + outputs, WIDTH) float32: the hidden layer's rows, then the outputs'

    @classmethod
    def untrained(cls, slots: int, classes: int, rng: np.random.Generator) -> "Heads":
        weights = rng.normal(0, WIDTH**-0.5, (WIDTH + CLASSES + classes, WIDTH))
        weights[WIDTH:] *= 0.5
        return cls(aligned((LEVELS, slots, FEATURES)), weights.astype(np.float32))

    def predict(self, points: Floats, view: Floats) -> Floats:
        """(3, N) intensity, drop probability and the likeliest class. NaN points drop."""
        predicted = np.empty((3, len(points)), np.float32)
        parallel_for(
            predict, len(points), points, view, self.table, self.weights, predicted, grain=2048
        )
        return predicted


class Adam:
    def __init__(self, weights: Floats) -> None:
        self._weights, self._steps = weights, 0
        self._mean, self._square = np.zeros_like(weights), np.zeros_like(weights)

    def step(self, gradient: Floats, lr_scale: float) -> None:
        first, second = _ADAM_BETAS
        self._steps += 1
        self._mean += (1 - first) * (gradient - self._mean)
        self._square += (1 - second) * (gradient**2 - self._square)
        size = np.sqrt(self._square / (1 - second**self._steps)) + 1e-8
        self._weights -= lr_scale * _ADAM_RATE * self._mean / (1 - first**self._steps) / size


class HeadsTrainer:
    def __init__(self, heads: Heads, rate: float) -> None:
        self.trained = heads
        self._adagrad, self._adam = Adagrad(heads.table, SCALES, rate), Adam(heads.weights)

    def step(self, points: Floats, view: Floats, targets: Floats, lr_scale: float) -> None:
        """Learn from (N, 3) intensity, drop and class number. NaN marks what is not known."""
        by_features, by_weights = self.gradients(points, view, targets)
        self._adagrad.step(points, list(by_features), lr_scale)
        self._adam.step(by_weights / len(points), lr_scale)

    def gradients(self, points: Floats, view: Floats, targets: Floats) -> tuple[Floats, Floats]:
        table, weights = self.trained.table, self.trained.weights
        by_features = np.empty((LEVELS, len(points), FEATURES), np.float32)
        by_weights = np.empty((-(-len(points) // _PACKET), *weights.shape), np.float32)
        arguments = points, view, targets, table, weights, by_features, by_weights
        parallel_for(_differentiate, len(points), *arguments, grain=8 * _PACKET)
        return by_features, by_weights.sum(axis=0)


@kernel
def _forward(
    points: Floats, view: Floats, table: Floats, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """The inputs, the hidden layer and the outputs."""
    inputs = np.zeros((len(points), WIDTH), np.float32)
    for level in range(LEVELS):
        for n in range(len(points)):
            if not math.isnan(points[n, 0]):
                cell = locate(points[n, 0], points[n, 1], points[n, 2], SCALES[level])
                for number in range(8):
                    slot, weight = corner(cell, number, table.shape[1])
                    first = FEATURES * (level * table.shape[1] + np.intp(slot))
                    add_eight(inputs, n * WIDTH + level * FEATURES, table, first, weight)
    for n in range(len(points)):
        for i in range(VIEW):
            inputs[n, LEVELS * FEATURES + i] = view[n, i]
        inputs[n, WIDTH - 1] = 1
    hidden = np.dot(inputs, weights[:WIDTH].T)
    for n in range(len(points)):
        for i in range(WIDTH):
            hidden[n, i] = max(hidden[n, i], ZERO)
        hidden[n, WIDTH - 1] = 1
    return inputs, hidden, np.dot(hidden, weights[WIDTH:].T)


@kernel
def predict(
    start: int,
    stop: int,
    points: Floats,
    view: Floats,
    table: Floats,
    weights: Floats,
    predicted: Floats,
) -> None:
    for first in range(start, stop, _PACKET):
        last = min(first + _PACKET, stop)
        outputs = _forward(points[first:last], view[first:last], table, weights)[2]
        for n in range(last - first):
            best, met = CLASSES, not math.isnan(points[first + n, 0])
            for k in range(CLASSES + 1, outputs.shape[1]):
                best = k if outputs[n, k] > outputs[n, best] else best
            intensity = min(max(INTENSITY_GAIN * outputs[n, INTENSITY], 0), 1)
            predicted[INTENSITY, first + n] = intensity if met else 0
            predicted[DROP, first + n] = sigmoid(outputs[n, DROP]) if met else 1
            predicted[CLASSES, first + n] = best - CLASSES


@kernel
def _to_errors(outputs: Floats, targets: Floats) -> None:
    """Replace the outputs by the loss's gradient: Huber's loss, then two cross-entropies."""
    classes = range(CLASSES, outputs.shape[1])
    for n in range(len(outputs)):
        error = outputs[n, INTENSITY] - targets[n, INTENSITY] / INTENSITY_GAIN
        outputs[n, INTENSITY] = 0 if math.isnan(error) else min(max(error, -2), 2)
        error = sigmoid(outputs[n, DROP]) - targets[n, DROP]
        outputs[n, DROP] = 0 if math.isnan(error) else error
        known, top, total = not math.isnan(targets[n, CLASSES]), f32(-np.inf), ZERO
        for k in classes:
            top = max(top, outputs[n, k])
        for k in classes:  # most classes are too unlikely to be worth an exponential
            worthwhile = known and outputs[n, k] > top - 14
            outputs[n, k] = math.exp(outputs[n, k] - top) if worthwhile else ZERO
            total += outputs[n, k]
        if known:
            for k in classes:
                outputs[n, k] /= total
            outputs[n, CLASSES + int(targets[n, CLASSES])] -= 1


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
    for first in range(start, stop, _PACKET):
        last = min(first + _PACKET, stop)
        inputs, hidden, errors = _forward(points[first:last], view[first:last], table, weights)
        _to_errors(errors, targets[first:last])
        by_hidden = np.dot(errors, weights[WIDTH:])
        for n in range(last - first):
            for i in range(WIDTH):
                by_hidden[n, i] *= hidden[n, i] > 0
            by_hidden[n, WIDTH - 1] = 0
        np.dot(by_hidden.T, inputs, by_weights[first // _PACKET, :WIDTH])
        np.dot(errors.T, hidden, by_weights[first // _PACKET, WIDTH:])
        by_inputs = np.dot(by_hidden, weights[:WIDTH])
        for level in range(LEVELS):
            for n in range(last - first):
                for f in range(FEATURES):
                    by_features[level, first + n, f] = by_inputs[n, level * FEATURES + f]
