"""Fitting the grids of `volume` to pixels, with the completed depth as a prior on density."""

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.cameras import volume
from simgen.cameras.volume import ALPHA, AT, COLOUR, EYE, OWNER, WEIGHT, WIDTH, Grids
from simgen.jit import ONE, ZERO, f32, inlined, kernel, parallel_for
from simgen.world.nerf.grid import Adagrad
from simgen.world.nerf.heads import Adam

# A target's columns, after its colour: the depth prior's range, and its loss weight.
PRIOR_RANGE, PRIOR_WEIGHT = 3, 4

_COLOUR_RATE, _VIEW_COLOUR_RATE, _DENSITY_RATE = 0.04, 0.01, 1.0
_COLOUR_GAIN, _DENSITY_GAIN = 4.0, 30.0  # bring the gradients to the size that Adagrad expects
_PRIOR_WIDTH = 0.06  # of its range
_NEGLIGIBLE = 0.002
_CHUNK = 256  # rays
_CAPACITY = 48 * _CHUNK  # samples


class Trainer:
    def __init__(self, grids: Grids, eyes: Floats, boxes: Floats) -> None:
        self._scene = eyes, boxes, grids
        self._optimisers = (
            Adagrad(grids.density, grids.density_scales, _DENSITY_RATE),
            Adagrad(grids.colour, grids.colour_scales, _COLOUR_RATE),
            Adagrad(grids.view_colour, grids.view_colour_scales, _VIEW_COLOUR_RATE),
        )
        self.gains = np.ones((len(eyes), 3), np.float32)  # each image's exposure
        self._adam = Adam(self.gains)

    def step(self, rays: Floats, targets: Floats, jitter: Floats, lr_scale: float) -> None:
        chunks = -(-len(rays) // _CHUNK)
        # For each grid and piece: samples' places and widths, then the loss's gradient there.
        lists, counts = (
            np.empty((3, chunks, _CAPACITY, 7), np.float32),
            np.empty((3, chunks), np.int64),
        )
        by_gain = np.empty((len(rays), 3), np.float32)
        arguments = rays, targets, jitter, self.gains, *self._scene, lists, counts, by_gain
        parallel_for(_differentiate, len(rays), *arguments, grain=_CHUNK)
        levels = [
            (n, level) for n, o in enumerate(self._optimisers) for level in range(len(o.table))
        ]

        def descend(at: int, _: int) -> None:
            (number, level), optimiser = levels[at], self._optimisers[levels[at][0]]
            scale, features = optimiser.scales[level], optimiser.table.shape[2]
            optimiser.step_level(
                level, *_faded(lists[number], counts[number], scale, features), lr_scale
            )

        parallel_for(descend, len(levels), grain=1)
        eye = rays[:, EYE].astype(np.intp)
        by_gains = [np.bincount(eye, column, len(self.gains)) for column in by_gain.T]
        self._adam.step(np.stack(by_gains, axis=1), 0.3 * lr_scale)
        self.gains /= self.gains.mean(axis=0)


@kernel
def _faded(lists: Floats, counts: Ints, scale: float, features: int) -> tuple[Floats, Floats]:
    """The points and gradients that reach one level."""
    points = np.empty((counts.sum(), 3), np.float32)
    gradient, count = np.empty((len(points), features), np.float32), 0
    for chunk in range(len(counts)):
        for n in range(counts[chunk]):
            share = volume.fade(lists[chunk, n, WIDTH], scale)
            if share > 0:
                for axis in range(3):
                    points[count, axis] = lists[chunk, n, axis]
                for f in range(features):
                    gradient[count, f] = share * lists[chunk, n, 4 + f]
                count += 1
    return points[:count], gradient[:count]


@inlined
def _record(
    listed: Floats, count: int, samples: Floats, k: int, a: float, b: float, c: float
) -> int:
    if count == len(listed) or abs(a) + abs(b) + abs(c) < _NEGLIGIBLE:
        return count
    for column in range(4):
        listed[count, column] = samples[k, column]
    listed[count, 4], listed[count, 5], listed[count, 6] = a, b, c
    return count + 1


@kernel
def _differentiate(
    start: int,
    stop: int,
    rays: Floats,
    targets: Floats,
    jitter: Floats,
    gains: Floats,
    eyes: Floats,
    boxes: Floats,
    grids: Grids,
    lists: Floats,
    counts: Ints,
    by_gain: Floats,
) -> None:
    """Squared colour error, plus the negative log-likelihood of ending at the depth prior."""
    samples = np.empty((volume.MAX_SAMPLES, volume.SAMPLE_COLUMNS), np.float32)
    chunk, error = start // _CHUNK, np.empty(3, np.float32)
    of_density, of_colour, of_view_colour = lists[0, chunk], lists[1, chunk], lists[2, chunk]
    densities = colours = view_colours = 0
    for n in range(start, stop):
        ray, eye = rays[n], int(rays[n, EYE])
        count, red, green, blue = volume.march(ray, jitter[n], eyes, boxes, grids, samples)
        for c, predicted in enumerate((red, green, blue)):
            off = gains[eye, c] * predicted - targets[n, c]
            off *= not (off > 0 and targets[n, c] > 0.99)  # a white pixel may be saturated
            error[c], by_gain[n, c] = off * gains[eye, c], off * predicted
        near, far = (
            targets[n, PRIOR_RANGE] * f32(1 - _PRIOR_WIDTH),
            targets[n, PRIOR_RANGE] * f32(1 + _PRIOR_WIDTH),
        )
        # Transmittance in the prior's interval.
        transmittance = ZERO if samples[count - 1, AT] <= far else ONE
        for k in range(count - 1):
            if near <= samples[k, AT] <= far:
                transmittance *= ONE - samples[k, ALPHA]
        behind, seen = ZERO, False  # the error along the colour of all that lies behind a sample
        for k in range(count - 1, -1, -1):
            alpha, weight, by_logit = samples[k, ALPHA], samples[k, WEIGHT], ZERO
            if weight > 0:
                gain = f32(_COLOUR_GAIN) * weight
                r, g, b = gain * error[0], gain * error[1], gain * error[2]
                colours = _record(of_colour, colours, samples, k, r, g, b)
                own = ZERO
                for c in range(3):
                    own += error[c] * samples[k, COLOUR + c]
                behind, seen = behind if seen else own, True
                by_logit = f32(_DENSITY_GAIN) * weight * (ONE - alpha) * (own - behind)
                behind += alpha * (own - behind)
                if k == count - 1:
                    box, grey = int(samples[k, OWNER]), (r + g + b) / f32(3)
                    x = grey * volume.direction_in_box(ray, boxes, box, 0)
                    y = grey * volume.direction_in_box(ray, boxes, box, 1)
                    z = grey * volume.direction_in_box(ray, boxes, box, 2)
                    view_colours = _record(of_view_colour, view_colours, samples, k, x, y, z)
            if k < count - 1:
                if samples[k, AT] < near:
                    by_logit += targets[n, PRIOR_WEIGHT] * alpha
                elif samples[k, AT] <= far:
                    by_logit -= (
                        targets[n, PRIOR_WEIGHT]
                        * alpha
                        * transmittance
                        / (f32(1.0001) - transmittance)
                    )
                densities = _record(of_density, densities, samples, k, by_logit, ZERO, ZERO)
    counts[0, chunk], counts[1, chunk], counts[2, chunk] = densities, colours, view_colours
