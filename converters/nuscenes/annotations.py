"""One scene's boxes as instance and sample_annotation rows."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.log.log import Box, Frame
from simgen.log.poses import invert
from simgen.log.taxonomy import CYCLES, NUSCENES, VEHICLES, Taxonomy

from ..boxes import points_in_boxes
from .conventions import ATTRIBUTES, pose_fields, poses_from, values_from
from .rows import links, token
from .tables import Row

_TIE_M = 1e-8  # nearer to a face than this, rounding decides whether a point is inside
_GROWTH_M = 1e-7


def instance_token(scene: str, track: str) -> str:
    return token(scene, "instance", track)


class AnnotationWriter:
    """Takes the scene's keyframes in order."""

    def __init__(self, scene: str, keyframes: Sequence[Frame], taxonomy: Taxonomy) -> None:
        self._taxonomy = taxonomy
        self._chains: dict[str, list[str]] = defaultdict(list)
        self._done: Counter[str] = Counter()
        labels = {}
        for number, frame in enumerate(keyframes):
            for box in frame.boxes:
                self._chains[box.track].append(token(scene, "annotation", number, box.track))
                labels[box.track] = box.label
        translated = taxonomy.translate(np.array(list(labels.values()), int), NUSCENES)
        self._labels: dict[str, int] = dict(zip(labels, translated.tolist(), strict=True))
        self.instance_tokens = {track: instance_token(scene, track) for track in labels}
        self._attribute_tokens = {name: token("attribute", name) for name in ATTRIBUTES}

    def instance_rows(self) -> Iterator[Row]:
        for track, chain in self._chains.items():
            yield {
                "token": self.instance_tokens[track],
                "category_token": token("category", self._labels[track]),
                "nbr_annotations": len(chain),
                "first_annotation_token": chain[0],
                "last_annotation_token": chain[-1],
            }

    def rows(
        self, sample: str, boxes: Sequence[Box], points_m: Floats, world_from_points: Floats
    ) -> Iterator[Row]:
        """`points_m` and their pose must be just what the files hold, for the counts to be true."""
        if not boxes:
            return
        values = values_from(np.array([box.world_from_box for box in boxes]))
        counts, sizes_m = _count_points(
            points_m,
            invert(world_from_points) @ poses_from(values),
            np.array([box.size_m for box in boxes], float),
        )
        for at, box in enumerate(boxes):
            length_m, width_m, height_m = sizes_m[at].tolist()
            attribute = self._attribute(box)
            yield {
                **links(self._chains[box.track], self._done[box.track]),
                "sample_token": sample,
                "instance_token": self.instance_tokens[box.track],
                "attribute_tokens": [self._attribute_tokens[attribute]] if attribute else [],
                "visibility_token": "4" if counts[at] else "1",
                **pose_fields(values[at]),
                "size": [width_m, length_m, height_m],
                "num_lidar_pts": int(counts[at]),
                "num_radar_pts": 0,
            }
            self._done[box.track] += 1

    def _attribute(self, box: Box) -> str | None:
        """The box's own, if it suits its class and its motion, or else the usual one."""
        kind = NUSCENES.kind_of(self._labels[box.track])
        if kind in VEHICLES:
            usual = "vehicle.moving" if box.moving else "vehicle.parked"
        elif kind in CYCLES:
            ridden = box.moving or self._taxonomy.by_id[box.label].name.endswith("cyclist")
            usual = "cycle.with_rider" if ridden else "cycle.without_rider"
        elif kind == "pedestrian":
            usual = "pedestrian.moving" if box.moving else "pedestrian.standing"
        else:
            return None
        own = box.attribute
        if own in ATTRIBUTES and own.partition(".")[0] == usual.partition(".")[0]:
            return own if ATTRIBUTES[own] in (None, box.moving) else usual
        return usual


def _count_points(points_m: Floats, points_from_box: Floats, size_m: Floats) -> tuple[Ints, Floats]:
    """Each box's points, and its size: slightly larger where a point lay exactly on a face."""
    box, _, outside_m = points_in_boxes(points_m, points_from_box, size_m, margin_m=1e-3)
    growth_m = np.zeros(len(size_m))
    while (tied := np.abs(outside_m - growth_m[box]) < _TIE_M).any():
        growth_m[box[tied]] += _GROWTH_M
    counts = np.bincount(box[outside_m < growth_m[box]], minlength=len(size_m))
    return counts, size_m + 2 * growth_m[:, None]
