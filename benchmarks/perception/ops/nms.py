"""Non-maximum suppression of rotated boxes."""

import numpy as np
import shapely
import torch
from torch import Tensor

__all__ = ["nms_rotated"]

_CORNERS = np.array([0.5 + 0.5j, -0.5 + 0.5j, -0.5 - 0.5j, 0.5 - 0.5j])
_LARGEST = 1e6  # an untrained network's boxes can be infinite


def nms_rotated(
    boxes: Tensor,
    scores: Tensor,
    order: Tensor,
    ranked: Tensor,
    labels: Tensor,
    iou_threshold: float,
    multi_label: bool,
) -> Tensor:
    """The rows to keep, best first. `ranked` is `boxes[order]`: x, y, length, width and yaw."""
    columns = ranked.detach().double().nan_to_num().clamp(-_LARGEST, _LARGEST).numpy().T
    x, y, length, width, yaw_rad = columns[:5, :, None]
    offsets = length * _CORNERS.real + 1j * width * _CORNERS.imag
    corners = x + 1j * y + offsets * np.exp(1j * yaw_rad)
    outlines = shapely.convex_hull(shapely.multipoints(np.dstack([corners.real, corners.imag])))
    areas, tree = shapely.area(outlines), shapely.STRtree(outlines)
    kept = np.ones(len(outlines), bool)
    for better, outline in enumerate(outlines):
        if not kept[better]:
            continue
        candidates = tree.query(outline)
        candidates = candidates[(candidates > better) & kept[candidates]]
        if multi_label:
            candidates = candidates[columns[5, candidates] == columns[5, better]]
        shared = shapely.area(shapely.intersection(outline, outlines[candidates]))
        kept[candidates] = shared <= iou_threshold * (areas[better] + areas[candidates] - shared)
    return order[torch.from_numpy(kept)]
