"""Fitting the grids of `volume` to pixels, with the dense depth as the haze's guide."""

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.cameras import volume
from simgen.cameras.volume import ALPHA, AT, COLOUR, EYE, OWNER, WEIGHT, WIDTH, Grids
from simgen.jit import ONE, ZERO, f32, inlined, kernel, parallel_for
from simgen.world.nerf.grid import Adagrad
from simgen.world.nerf.heads import Adam

# A target's columns, after its colour: the guide's range, and how much that counts.
GUIDE, TRUST = 3, 4

_COLOUR_RATE, _SHEEN_RATE, _DENSITY_RATE = 0.04, 0.01, 1.0
_COLOUR_GAIN, _DENSITY_GAIN = 4.0, 30.0  # bring the gradients to the size that Adagrad expects
_GUIDE_WIDTH = 0.06  # of its range
_NEGLIGIBLE = 0.002
_PIECE = 256  # rays
_ROOM = 48 * _PIECE  # samples


class Trainer:
    def __init__(self, grids: Grids, eyes: Floats, boxes: Floats) -> None:
        self._scene = eyes, boxes, grids
        self._optimisers = (
            Adagrad(grids.density, grids.density_scales, _DENSITY_RATE),
            Adagrad(grids.colour, grids.colour_scales, _COLOUR_RATE),
            Adagrad(grids.sheen, grids.sheen_scales, _SHEEN_RATE),
        )
        self.gains = np.ones((len(eyes), 3), np.float32)  # each image's exposure
        self._adam = Adam(self.gains)

    def step(self, rays: Floats, targets: Floats, jitter: Floats, pace: float) -> None:
        pieces = -(-len(rays) // _PIECE)
        # For each grid and piece: samples' places and widths, then the loss's gradient there.
        lists, counts = np.empty((3, pieces, _ROOM, 7), np.float32), np.empty((3, pieces), np.int64)
        by_gain = np.empty((len(rays), 3), np.float32)
        arguments = rays, targets, jitter, self.gains, *self._scene, lists, counts, by_gain
        parallel_for(_differentiate, len(rays), *arguments, grain=_PIECE)
        levels = [
            (n, level) for n, o in enumerate(self._optimisers) for level in range(len(o.table))
        ]

        def descend(at: int, _: int) -> None:
            (number, level), optimiser = levels[at], self._optimisers[levels[at][0]]
            scale, features = optimiser.scales[level], optimiser.table.shape[2]
            optimiser.step_level(
                level, *_faded(lists[number], counts[number], scale, features), pace
            )

        parallel_for(descend, len(levels), grain=1)
        eye = rays[:, EYE].astype(np.intp)
        by_gains = [np.bincount(eye, column, len(self.gains)) for column in by_gain.T]
        self._adam.step(np.stack(by_gains, axis=1), 0.3 * pace)
        self.gains /= self.gains.mean(axis=0)


@kernel
def _faded(lists: Floats, counts: Ints, scale: float, features: int) -> tuple[Floats, Floats]:
    """The points and gradients that reach one level."""
    points = np.empty((counts.sum(), 3), np.float32)
    gradient, count = np.empty((len(points), features), np.float32), 0
    for piece in range(len(counts)):
        for n in range(counts[piece]):
            share = volume.fade(lists[piece, n, WIDTH], scale)
            if share > 0:
                for axis in range(3):
                    points[count, axis] = lists[piece, n, axis]
                for f in range(features):
                    gradient[count, f] = share * lists[piece, n, 4 + f]
                count += 1
    return points[:count], gradient[:count]


@inlined
def _note(listed: Floats, count: int, samples: Floats, k: int, a: float, b: float, c: float) -> int:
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
    """The loss is the colour's squared error, less the log chance of ending at the guide."""
    samples = np.empty((volume.MOST_SAMPLES, volume.SAMPLE_COLUMNS), np.float32)
    piece, error = start // _PIECE, np.empty(3, np.float32)
    of_density, of_colour, of_sheen = lists[0, piece], lists[1, piece], lists[2, piece]
    densities = colours = sheens = 0
    for n in range(start, stop):
        ray, eye = rays[n], int(rays[n, EYE])
        count, red, green, blue = volume.follow(ray, jitter[n], eyes, boxes, grids, samples)
        for c, made in enumerate((red, green, blue)):
            off = gains[eye, c] * made - targets[n, c]
            off *= not (off > 0 and targets[n, c] > 0.99)  # a white pixel may be any brighter
            error[c], by_gain[n, c] = off * gains[eye, c], off * made
        near, far = (
            targets[n, GUIDE] * f32(1 - _GUIDE_WIDTH),
            targets[n, GUIDE] * f32(1 + _GUIDE_WIDTH),
        )
        through = ZERO if samples[count - 1, AT] <= far else ONE  # the guide's stretch of the ray
        for k in range(count - 1):
            if near <= samples[k, AT] <= far:
                through *= ONE - samples[k, ALPHA]
        behind, seen = ZERO, False  # the error along the colour of all that lies behind a sample
        for k in range(count - 1, -1, -1):
            alpha, weight, by_logit = samples[k, ALPHA], samples[k, WEIGHT], ZERO
            if weight > 0:
                gain = f32(_COLOUR_GAIN) * weight
                r, g, b = gain * error[0], gain * error[1], gain * error[2]
                colours = _note(of_colour, colours, samples, k, r, g, b)
                own = ZERO
                for c in range(3):
                    own += error[c] * samples[k, COLOUR + c]
                behind, seen = behind if seen else own, True
                by_logit = f32(_DENSITY_GAIN) * weight * (ONE - alpha) * (own - behind)
                behind += alpha * (own - behind)
                if k == count - 1:
                    box, grey = int(samples[k, OWNER]), (r + g + b) / f32(3)
                    x = grey * volume.heading(ray, boxes, box, 0)
                    y = grey * volume.heading(ray, boxes, box, 1)
                    z = grey * volume.heading(ray, boxes, box, 2)
                    sheens = _note(of_sheen, sheens, samples, k, x, y, z)
            if k < count - 1:
                if samples[k, AT] < near:
                    by_logit += targets[n, TRUST] * alpha
                elif samples[k, AT] <= far:
                    by_logit -= targets[n, TRUST] * alpha * through / (f32(1.0001) - through)
                densities = _note(of_density, densities, samples, k, by_logit, ZERO, ZERO)
    counts[0, piece], counts[1, piece], counts[2, piece] = densities, colours, sheens
