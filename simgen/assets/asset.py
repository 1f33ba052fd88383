"""An object that can be put into a scene."""

from dataclasses import dataclass

from simgen.arrays import Floats
from simgen.assets.paint import Paint
from simgen.world.protocol import World

# Length, width and height. As in nuScenes, a barrier faces across its long side.
USUAL_SIZE_M: dict[str, tuple[float, float, float]] = {
    "car": (4.6, 1.9, 1.65),
    "truck": (6.9, 2.4, 2.9),
    "bus": (11.5, 2.7, 3.3),
    "trailer": (10.0, 2.5, 3.7),
    "construction_vehicle": (6.4, 2.6, 3.1),
    "bicycle": (1.75, 0.6, 1.15),
    "motorcycle": (2.1, 0.8, 1.3),
    "pedestrian": (0.6, 0.7, 1.75),
    "barrier": (0.5, 2.4, 1.0),
    "traffic_cone": (0.4, 0.4, 0.8),
}


@dataclass(frozen=True, eq=False)
class Asset:
    """Its world lies in its box's frame: the origin at the centre, x forward.

    Everything is within half of `size_m` of the origin and stands on the box's floor. The labels
    of the world's hits are ignored.
    """

    name: str
    kind: str  # one of taxonomy.OBJECTS
    size_m: Floats  # (3,) length, width, height
    world: World
    paint: Paint | None = None
    centre_m: Floats | None = None  # (3,) in the box of the log's actor that it was made of
