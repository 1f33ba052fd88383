"""The files with which stock loaders find all of a dataset's sequences.

By default they train on sequences 00 to 07, 09 and 10, and validate on 08.
"""

from collections.abc import Mapping
from pathlib import Path

import yaml

from simgen.log.taxonomy import SEMANTICKITTI

# The benchmark's 19 classes in order, after the ignored one, and the classes that count as those.
_LEARNT = (0, 10, 11, 15, 18, 20, 30, 31, 32, 40, 44, 48, 49, 50, 51, 70, 71, 72, 80, 81)
_MERGED = {13: 20, 16: 20, 60: 40}
_COLOURS_BGR = (  # the benchmark's, for each of `_LEARNT`
    "000000 f59664 f5e664 963c1e b41e50 ff0000 1e1eff c828ff 5a1e96 ff00ff "
    "ff96ff 4b004b 4b00af 00c8ff 3278ff 00af00 003c87 50f096 96f0ff 0000ff"
)
_HEADING = """\
# Written by simgen. Give it to a tool in place of its own semantic-kitti.yaml, whose split
# leaves out most sequences. `test` lists those that lack label files.
# Training code that needs a `valid` split should get real scans: link a real sequence into
# sequences/ under a free number, and list that number there.
"""
_POINTCEPT = '''\
"""Written by simgen. Pointcept's SemanticKITTIDataset has the official split in its code.

Copy this file to pointcept/datasets/, and import it in that folder's __init__.py. In a config,
give `data.train` the type "SimgenKITTIDataset", and this dataset's folder as its `data_root`.
"""

from pathlib import Path

import yaml

from .builder import DATASETS
from .semantic_kitti import SemanticKITTIDataset


@DATASETS.register_module()
class SimgenKITTIDataset(SemanticKITTIDataset):
    def get_data_list(self):
        root = Path(self.data_root)
        config = yaml.safe_load((root / "semantic-kitti.yaml").read_text())
        self.learning_map = dict.fromkeys(config["labels"], self.ignore_index) | self.learning_map
        names = [self.split] if isinstance(self.split, str) else self.split
        numbers = [n for name in names for n in config["split"]["valid" if name == "val" else name]]
        folders = (root / "sequences" / f"{number:02d}" / "velodyne" for number in numbers)
        return [str(file) for folder in folders for file in sorted(folder.glob("*.bin"))]
'''


def write_loader_files(root: Path, split: dict[str, list[int]], points: Mapping[int, int]) -> None:
    """`points` counts each class in the training split. Loaders weight their losses by that."""
    known, total = SEMANTICKITTI.by_id, max(sum(points.values()), 1)
    ids = sorted({*known, *points})
    learnt = {label: _learnt_class(label) for label in ids}
    colours = [bytes.fromhex(colour) for colour in _COLOURS_BGR.split()]
    config = {
        "name": "kitti",  # RangeNet++ and its descendants choose their parser by it
        "split": split,
        "labels": {label: _name(label) for label in ids},
        "color_map": {label: list(colours[learnt[label]]) for label in ids},
        "content": {label: points.get(label, 0) / total for label in ids},
        "learning_map": learnt,
        "learning_map_inv": dict(enumerate(_LEARNT)),
        "learning_ignore": {number: number == 0 for number in range(len(_LEARNT))},
    }
    text = yaml.safe_dump(config, sort_keys=False, default_flow_style=None)
    (root / "semantic-kitti.yaml").write_bytes((_HEADING + text).encode())
    (root / "pointcept_dataset.py").write_bytes(_POINTCEPT.encode())


def _name(label: int) -> str:
    if (category := SEMANTICKITTI.by_id.get(label)) is None:
        return f"class-{label}"
    return category.name if label == category.id else f"moving-{category.name}"


def _learnt_class(label: int) -> int:
    at_rest = SEMANTICKITTI.by_id[label].id if label in SEMANTICKITTI.by_id else 0
    merged = _MERGED.get(at_rest, at_rest)
    return _LEARNT.index(merged) if merged in _LEARNT else 0
