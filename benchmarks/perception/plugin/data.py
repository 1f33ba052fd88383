"""Any dataset that simgen reads, as mmdet3d's training data."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
from mmcv.transforms import BaseTransform
from mmdet3d.registry import DATA_SAMPLERS, DATASETS, TRANSFORMS
from mmdet3d.structures import Box3DMode, LiDARInstance3DBoxes, LiDARPoints
from mmengine.dataset import BaseDataset
from torch.utils.data import Sampler

from ..classes import CLASS_SETS
from ..frames import FrameRef, read_example, read_lists

Results = dict[str, Any]


@DATASETS.register_module()
class SimgenDataset(BaseDataset):
    """The frames that `ann_file` lists under the names in `parts`, one part after the other."""

    def __init__(self, ann_file: str, parts: Sequence[str], pipeline: list[Any]) -> None:
        lists = read_lists(Path(ann_file))
        self.parts = [lists[part] for part in parts]
        super().__init__(ann_file, pipeline=pipeline, serialize_data=False)

    def load_data_list(self) -> list[Results]:
        return [{"frame": frame} for frame in chain(*self.parts)]


@DATA_SAMPLERS.register_module()
class StagedSampler(Sampler[int]):
    """Draws so many samples from each part of a `SimgenDataset` in turn, in shuffled passes."""

    def __init__(self, dataset: SimgenDataset, samples: Sequence[int], seed: int) -> None:
        self._sizes, self._samples, self._seed = list(map(len, dataset.parts)), samples, seed

    def __len__(self) -> int:
        return sum(self._samples)

    def __iter__(self) -> Iterator[int]:
        rng, first = np.random.default_rng(self._seed), 0
        for size, samples in zip(self._sizes, self._samples, strict=True):
            passes = [first + rng.permutation(size) for _ in range(-(-samples // size))]
            yield from islice(map(int, chain(*passes)), samples)
            first += size


@TRANSFORMS.register_module()
class LoadSimgenFrame(BaseTransform):
    """The first `use_dim` columns of an `Example`'s points, and its labels or boxes."""

    def __init__(self, classes: str, use_dim: int) -> None:
        self._classes, self._columns = CLASS_SETS[classes], use_dim

    def transform(self, results: Results) -> Results:
        frame: FrameRef = results["frame"]
        example = read_example(frame, self._classes)
        points = LiDARPoints(example.points[:, : self._columns], points_dim=self._columns)
        if example.boxes is None:
            return {"points": points, "pts_semantic_mask": example.labels.astype(np.int64)}
        # CenterPoint's head wants velocities, which a single sweep does not show.
        boxes = np.pad(example.boxes, ((0, 0), (0, 2)))
        return {
            "points": points,
            "gt_bboxes_3d": LiDARInstance3DBoxes(boxes, box_dim=9, origin=(0.5, 0.5, 0.5)),
            "gt_labels_3d": example.labels.astype(np.int64),
            "box_type_3d": LiDARInstance3DBoxes,
            "box_mode_3d": Box3DMode.LIDAR,
        }


@TRANSFORMS.register_module()
class RandomSector(BaseTransform):
    """Keeps an azimuth sector. For the same cost, sectors of many scans train better than one."""

    def __init__(self, share: float) -> None:
        self._share = share

    def transform(self, results: Results) -> Results:
        x_m, y_m = results["points"].numpy().T[:2].copy()
        azimuth_rad = np.arctan2(y_m, x_m)
        middle_rad = np.random.choice(azimuth_rad)  # noqa: NPY002 (mmengine seeds this generator)
        kept = np.flatnonzero(np.cos(azimuth_rad - middle_rad) >= np.cos(np.pi * self._share))
        points = results["points"].new_point(results["points"].numpy().take(kept, axis=0))
        return results | {"points": points, "pts_semantic_mask": results["pts_semantic_mask"][kept]}
