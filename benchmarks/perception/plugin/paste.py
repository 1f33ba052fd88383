"""In place of mmdet3d's `ObjectSample`, whose database would hold labels that a row may not see."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np
from mmcv.transforms import BaseTransform
from mmdet3d.registry import TRANSFORMS

from simgen.arrays import Floats, Ints

_POOL_SIZE = 2000
_MIN_POINTS = 5  # as in the stock config


class _Object(NamedTuple):
    box: Floats  # (9,) the centre of its bottom, length, width, height, yaw, velocity
    label: int
    points: Floats

    def rotated(self, angle_rad: float) -> "_Object":
        """About the sensor, so that it is still scanned as its range and its heading demand."""
        cos, sin = np.cos(angle_rad), np.sin(angle_rad)
        box, points, rotation = self.box.copy(), self.points.copy(), [[cos, sin], [-sin, cos]]
        box[:2], box[6], points[:, :2] = (
            box[:2] @ rotation,
            box[6] + angle_rad,
            points[:, :2] @ rotation,
        )
        return _Object(box, self.label, points)


@TRANSFORMS.register_module()
class PasteObjects(BaseTransform):
    """Adds up to `count` objects from the frames that this training has lately seen."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._seen: deque[_Object] = deque(maxlen=_POOL_SIZE)

    def transform(self, results: dict[str, Any]) -> dict[str, Any]:
        points, labels = results["points"].numpy(), list(results["gt_labels_3d"])
        boxes, columns = results["gt_bboxes_3d"].numpy(), points.T.copy()
        for box, label in zip(boxes, labels, strict=True):
            if len(own := _inside(columns, box)) >= _MIN_POINTS:
                self._seen.append(_Object(box.copy(), label, points[own]))
        kept, added = np.ones(len(points), bool), []
        draws = np.random.random((self._count if self._seen else 0, 2))  # noqa: NPY002 (seeded)
        for which, share in draws:
            new = self._seen[int(which * len(self._seen))].rotated(2 * np.pi * share)
            gaps_m = np.linalg.norm(boxes[:, :2] - new.box[:2], axis=1)
            if (gaps_m > _reach_m(boxes) + _reach_m(new.box)).all():
                kept[_inside(columns, new.box)] = False
                boxes, labels = np.vstack([boxes, new.box]), [*labels, new.label]
                added.append(new.points)
        return results | {
            "points": results["points"].new_point(np.vstack([points.compress(kept, 0), *added])),
            "gt_bboxes_3d": results["gt_bboxes_3d"].new_box(boxes),
            "gt_labels_3d": np.array(labels, np.int64),
        }


def _reach_m(boxes: Floats) -> Floats:
    return np.asarray(np.hypot(boxes[..., 3], boxes[..., 4]) / 2)


def _inside(columns: Floats, box: Floats) -> Ints:
    """Which of the (5, N) points lie in the box."""
    reach_m = _reach_m(box)
    near = np.flatnonzero(
        (abs(columns[0] - box[0]) < reach_m) & (abs(columns[1] - box[1]) < reach_m)
    )
    x_m, y_m, up_m = columns[:3, near] - box[:3, None]
    flat_m = (x_m + 1j * y_m) * np.exp(-1j * box[6])
    within = (abs(flat_m.real) < box[3] / 2) & (abs(flat_m.imag) < box[4] / 2)
    return near.compress(within & (up_m > 0) & (up_m < box[5]))
