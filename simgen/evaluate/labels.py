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
    """Counts over any number of frames. A real point is given the nearest generated label."""

    def __init__(self) -> None:
        self._counts = np.zeros((_OTHER + 1, _OTHER + 1), int)  # real by generated

    def add(
        self,
        real: Scan,
        generated: Scan,
        taxonomies: tuple[Taxonomy, Taxonomy],
        real_from_made: Floats | None = None,
    ) -> None:
        """Counts nothing unless both scans have labels. `taxonomies` are theirs, in order."""
        real, generated = off_vehicle(real), placed(generated, real_from_made)
        if real.label is None or generated.label is None:
            return
        nearest = cKDTree(generated.points_m).query(real.points_m)[1]  # past the end if it is empty
        predicted = np.append(_classes(generated.label, taxonomies[1]), _OTHER)[nearest]
        np.add.at(self._counts, (_classes(real.label, taxonomies[0]), predicted), 1)

    def figures(self) -> dict[str, float]:
        """`miou` and each class's IoU in percent, for the classes that the real scans hold."""
        counts = self._counts[:_OTHER]
        real, generated, both = counts.sum(axis=1), counts.sum(axis=0), counts.diagonal()
        iou = {
            f"iou_{name}": float(100 * both[k] / (real[k] + generated[k] - both[k]))
            for k, name in enumerate(CLASSES)
            if real[k]
        }
        return {"miou": sum(iou.values()) / len(iou), **iou} if iou else {}


def _classes(label: Ints, taxonomy: Taxonomy) -> Ints:
    classes = np.full(len(label), _OTHER)
    for number, kinds in enumerate(CLASSES.values()):
        classes[taxonomy.is_kind(label, *kinds)] = number
    return classes
