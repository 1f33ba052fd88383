"""What stock loaders are told of a SemanticKITTI dataset's sequences and classes."""

import importlib
import shutil
from dataclasses import replace

import numpy as np
import pytest
import yaml
from shell import UNCHECKED

import simgen
from simgen.log.log import KITTI_TIMING
from simgen.log.taxonomy import SEMANTICKITTI

# As much of Pointcept as a dataset's subclass meets.
POINTCEPT = {
    "builder.py": "class DATASETS:\n    register_module = staticmethod(lambda: lambda cls: cls)\n",
    "semantic_kitti.py": (
        "class SemanticKITTIDataset:\n"
        "    def __init__(self, split, data_root):\n"
        "        self.ignore_index, self.learning_map = -1, {10: 0}\n"
        "        self.split, self.data_root = split, data_root\n"
        "        self.data_list = self.get_data_list()\n"
    ),
}


@pytest.fixture(scope="module")
def log(make_log):
    return make_log(SEMANTICKITTI, KITTI_TIMING, rings=16, columns=90)


@pytest.fixture(scope="module")
def root(write, log):
    return write("semantickitti", *[log] * 12)


def config_of(root):
    return yaml.safe_load((root / "semantic-kitti.yaml").read_text())


def labelled(log, *numbers):
    frames = tuple(replace(frame, labelled=frame.number in numbers) for frame in log.frames)
    return replace(log, frames=frames)


def test_every_sequence_is_trained_on_and_weighted_by_its_own_labels(root):
    config = config_of(root)
    assert config["split"] == {"train": list(range(12)), "valid": [], "test": []}
    labels = np.concatenate([np.fromfile(f, "<u4") & 0xFFFF for f in root.rglob("*.label")])
    assert config["content"] == {label: (labels == label).mean() for label in config["labels"]}
    assert sum(config["content"].values()) == pytest.approx(1)
    assert set(config["color_map"]) == set(config["learning_map"]) == set(config["labels"])


def test_the_classes_are_those_of_the_benchmark(root):
    package = pytest.importorskip("mmdet3d").__path__[0]
    stock = importlib.import_module("mmengine").Config.fromfile(
        f"{package}/.mim/configs/_base_/datasets/semantickitti.py"
    )
    config = config_of(root)
    assert config["learning_map"] == {k: (v + 1) % 20 for k, v in stock.labels_map.items()}
    assert [config["learning_map"][k] for k in config["learning_map_inv"].values()] == [*range(20)]
    assert [k for k, ignored in config["learning_ignore"].items() if ignored] == [0]


def test_pointcept_gets_every_scan(root, tmp_path, monkeypatch):
    (package := tmp_path / "pointcept_datasets").mkdir()
    for name, code in POINTCEPT.items():
        (package / name).write_text(code)
    shutil.copy(root / "pointcept_dataset.py", package)
    monkeypatch.syspath_prepend(tmp_path)
    dataset = importlib.import_module("pointcept_datasets.pointcept_dataset").SimgenKITTIDataset
    scans = sorted(map(str, root.rglob("*.bin")))
    assert dataset("train", root).data_list == dataset(["train", "val"], root).data_list == scans
    assert len(scans) == 36 and dataset("train", root).learning_map[10] == 0


def test_a_converted_sequence_08_stays_out_of_training(write, log):
    root = write("semantickitti", log, log, names=["08", "09"])
    assert config_of(root)["split"] == {"train": [9], "valid": [8], "test": []}


def test_missing_label_files_are_counted_in_one_warning(log, tmp_path, caplog):
    logs = [log, labelled(log, 0, 2), labelled(log, 1)]
    root = simgen.write_log(logs, tmp_path / "gaps", "semantickitti")
    (warning,) = (record.getMessage() for record in caplog.records if record.levelname == "WARNING")
    assert "2 of 3 scans in 01, 1 of 3 scans in 02" in warning
    assert config_of(root)["split"] == {"train": [0], "valid": [], "test": [1, 2]}


def test_convert_names_the_gap(cli, log, write):
    source = write("semantickitti", labelled(log, 0, 1))
    said = cli("convert", source, "--to", "semantickitti", "--out", "new", *UNCHECKED)
    assert said.status == 0 and " ".join(said.err.split()).count("2 of 3 scans in 00") == 1
