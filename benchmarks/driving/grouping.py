"""PointNet++'s farthest point sampling and ball query, for which torch has no operators."""

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.jit import kernel


def grouped(points_m: Floats, centres: int, members: int, radius_m: float) -> Ints:
    """(B, centres, members) indices into (B, N, 3) points. A group starts with its centre.

    Each centre is the point farthest from those before it. Its group is the first points within
    `radius_m`, filled up with the centre itself.
    """
    groups = np.empty((len(points_m), centres, members), np.int64)
    _group(np.ascontiguousarray(points_m.transpose(0, 2, 1), np.float32), radius_m**2, groups)
    return groups


@kernel
def _group(clouds_m: Floats, radius_m2: float, groups: Ints) -> None:
    count = clouds_m.shape[2]
    away_m2, nearest_m2 = np.empty(count, np.float32), np.empty(count, np.float32)
    for cloud in range(len(groups)):
        x, y, z = clouds_m[cloud, 0], clouds_m[cloud, 1], clouds_m[cloud, 2]
        nearest_m2[:], centre = np.inf, 0
        for group in groups[cloud]:
            for n in range(count):
                away_m2[n] = (
                    (x[n] - x[centre]) ** 2 + (y[n] - y[centre]) ** 2 + (z[n] - z[centre]) ** 2
                )
                nearest_m2[n] = min(nearest_m2[n], away_m2[n])
            group[:], size = centre, 1
            for n in range(count):
                if away_m2[n] < radius_m2 and n != centre and size < len(group):
                    group[size], size = n, size + 1
            centre = int(nearest_m2.argmax())
