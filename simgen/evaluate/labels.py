"""How well generated labels match real ones, over NeRF-LiDAR's five classes."""

import numpy as np
from scipy.spatial import cKDTree

from simgen.arrays import Floats, Ints
from simgen.evaluate.fidelity import placed
from simgen.evaluate.projection import off_vehicle
from simgen.log.log import Scan
from simgen.log.taxonomy import VEHICLES, Taxonomy

CLASSES = {
    "road": ("road",),
    "vegetation": ("vegetation",),
    "terrain": ("terrain",),
    "vehicle": VEHICLES,
    "manmade": ("manmade",),
}
_OTHER = len(CLASSES)


class Confusion:
    """Counts over any number of frames. A real point is given the nearest made point's label."""

    def __init__(self) -> None:
        self._counts = np.zeros((_OTHER + 1, _OTHER + 1), int)  # real by made

    def add(
        self,
        real: Scan,
        made: Scan,
        taxonomies: tuple[Taxonomy, Taxonomy],
        real_from_made: Floats | None = None,
    ) -> None:
        """Counts nothing unless both scans have labels. `taxonomies` are theirs, in order."""
        real, made = off_vehicle(real), placed(made, real_from_made)
        if real.label is None or made.label is None:
            return
        nearest = cKDTree(made.points_m).query(real.points_m)[1]  # past the end if it is empty
        guess = np.append(_classes(made.label, taxonomies[1]), _OTHER)[nearest]
        np.add.at(self._counts, (_classes(real.label, taxonomies[0]), guess), 1)

    def figures(self) -> dict[str, float]:
        """`miou` and each class's IoU in percent, for the classes that the real scans hold."""
        counts = self._counts[:_OTHER]
        real, made, both = counts.sum(axis=1), counts.sum(axis=0), counts.diagonal()
        iou = {
            f"iou_{name}": float(100 * both[k] / (real[k] + made[k] - both[k]))
            for k, name in enumerate(CLASSES)
            if real[k]
        }
        return {"miou": sum(iou.values()) / len(iou), **iou} if iou else {}


def _classes(label: Ints, taxonomy: Taxonomy) -> Ints:
    classes = np.full(len(label), _OTHER)
    for number, kinds in enumerate(CLASSES.values()):
        classes[taxonomy.is_kind(label, *kinds)] = number
    return classes
