"""What the values, colours or names of 2D labels mean in a log's taxonomy."""

import re
from collections.abc import Mapping

from simgen.errors import RecipeError, suggestion
from simgen.log.taxonomy import KINDS, Taxonomy
from simgen.world.protocol import NO_LABEL

IGNORE = "ignore"

# In the order of Cityscapes' train ids: its name and colour, then our class, from fine to coarse.
_CITYSCAPES = (
    ("road", "#804080", "road"),
    ("sidewalk", "#f423e8", "sidewalk"),
    ("building", "#464646", "manmade"),
    ("wall", "#66669c", "manmade"),
    ("fence", "#be9999", "fence manmade"),
    ("pole", "#999999", "pole manmade"),
    ("traffic light", "#faaa1e", "traffic-sign manmade"),
    ("traffic sign", "#dcdc00", "traffic-sign manmade"),
    ("vegetation", "#6b8e23", "vegetation"),
    ("terrain", "#98fb98", "terrain"),
    ("sky", "#4682b4", IGNORE),
    ("person", "#dc143c", "pedestrian"),
    ("rider", "#ff0000", "bicyclist bicycle"),
    ("car", "#00008e", "car"),
    ("truck", "#000046", "truck"),
    ("bus", "#003c64", "bus"),
    ("train", "#005064", "on-rails bus"),
    ("motorcycle", "#0000e6", "motorcycle"),
    ("bicycle", "#770b20", "bicycle"),
)


def legend(classes: Mapping[str, str] | None, taxonomy: Taxonomy) -> dict[str, int]:
    """A label for each key, as `normalised` spells it."""
    ids = {kind: taxonomy.id_of(kind) for kind in KINDS} | {IGNORE: NO_LABEL}
    ids |= {category.name: category.id for category in taxonomy.categories}
    if classes is None:
        classes = {"255": IGNORE, "#000000": IGNORE}
        for number, (name, colour, ours) in enumerate(_CITYSCAPES):
            known = next(own for own in ours.split() if own in ids)
            classes |= dict.fromkeys((str(number), name, colour), known)
    for name in classes.values():
        if name not in ids:
            cause = f"unknown class '{name}'. {suggestion(name, ids)}"
            raise RecipeError("sources.image_labels.classes", cause, name)
    return {normalised(key): ids[name] for key, name in classes.items()}


def normalised(key: str) -> str:
    return str(int(key)) if key.isdecimal() else re.sub(r"[-_\s]+", " ", key.strip().lower())
