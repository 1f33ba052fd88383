"""Scores of boxes, by the nuScenes devkit's own matching and average precision."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from nuscenes.eval.common.config import config_factory
from nuscenes.eval.common.data_classes import EvalBoxes
from nuscenes.eval.common.utils import center_distance
from nuscenes.eval.detection.algo import accumulate, calc_ap
from nuscenes.eval.detection.data_classes import DetectionBox

from simgen.arrays import Bools, Floats, Ints

from .classes import ClassSet
from .frames import Example

_RULES = config_factory("detection_cvpr_2019")
_CONFIDENT = 0.3  # for agreement, which must call each object found or missed


class Detections(NamedTuple):
    centres_m: Floats  # (B, 2) seen from above, in the LiDAR's frame
    labels: Ints  # (B,)
    confidence: Floats  # (B,)


def scores(results: Iterable[tuple[Example, Detections]], classes: ClassSet) -> dict[str, float]:
    """The AP, from 0 to 100, of each class that the frames hold: the mean over four distances."""
    truth, found = EvalBoxes(), EvalBoxes()
    for number, (example, detections) in enumerate(results):
        truth.add_boxes(str(number), _boxes(str(number), _truth(example), classes))
        found.add_boxes(str(number), _boxes(str(number), detections, classes))

    def precision(name: str, within_m: float) -> float:
        curve = accumulate(truth, found, name, center_distance, within_m)
        return float(100 * calc_ap(curve, _RULES.min_recall, _RULES.min_precision))

    present = {box.detection_name for box in truth.all}
    return {
        name: float(np.mean([precision(name, within_m) for within_m in _RULES.dist_ths]))
        for name in classes.names
        if name in present
    }


def agreement(
    real: tuple[Example, Detections], twin: tuple[Example, Detections], classes: ClassSet
) -> tuple[int, int]:
    """How many real objects are found in both scans or missed in both, and of how many."""
    truth = _truth(real[0])

    def found(detections: Detections) -> Bools:
        gaps_m = np.linalg.norm(truth.centres_m[:, None] - detections.centres_m, axis=-1)
        alike = (truth.labels[:, None] == detections.labels) & (detections.confidence > _CONFIDENT)
        return np.asarray((alike & (gaps_m < _RULES.dist_th_tp)).any(axis=1))

    same = (found(real[1]) == found(twin[1]))[_in_range(truth, classes)]
    return int(same.sum()), len(same)


def _truth(example: Example) -> Detections:
    assert example.boxes is not None
    return Detections(example.boxes[:, :2], example.labels, np.ones(len(example.labels)))


def _in_range(detections: Detections, classes: ClassSet) -> Bools:
    reach_m = np.array([_RULES.class_range[name] for name in classes.names])
    return np.asarray(np.linalg.norm(detections.centres_m, axis=1) < reach_m[detections.labels])


def _boxes(token: str, detections: Detections, classes: ClassSet) -> list[DetectionBox]:
    """AP looks at centres alone, so every box is a unit cube."""
    kept = _in_range(detections, classes)
    return [
        DetectionBox(
            token,
            translation=(*centre_m, 0.0),
            size=(1, 1, 1),
            rotation=(1, 0, 0, 0),
            detection_name=classes.names[label],
            detection_score=confidence,
        )
        for centre_m, label, confidence in zip(*(c[kept].tolist() for c in detections), strict=True)
    ]
