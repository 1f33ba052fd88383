"""What the tests that act as a user share."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import simgen

HELD_OUT = (0, 4, 7)  # of the eight frames of the `sources` fixture
UNCHECKED = ("--set", "skip_checks=true")  # for `make_log`, whose wall moves with the sensor


@dataclass(frozen=True)
class Result:
    status: int
    out: str
    err: str


@dataclass(frozen=True)
class Made:
    """A dataset that a command wrote, and what the command said."""

    root: Path
    said: Result

    @property
    def manifest(self):
        return json.loads((self.root / "simgen.json").read_text())

    def log(self, clip=0):
        return simgen.open_log(self.root, self.manifest["clips"][clip]["name"])

    def poses(self, clip=0):
        return np.array([frame.world_from_lidar for frame in self.log(clip).frames])

    def scans_and_labels(self):
        files = contents(self.root).items()
        return {name: hashed for name, hashed in files if name.endswith(("bin", "label", "npz"))}


def contents(folder):
    """A hash of each file below a folder."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(f.relative_to(folder)): hashlib.sha256(f.read_bytes()).hexdigest() for f in files}


def small_recipe(source, source_keys=None, **keys):
    """Recipes that differ only in keys outside `sources` share one fit."""
    return {
        "sources": [{"path": str(source), "holdout": list(HELD_OUT)} | (source_keys or {})],
        "reconstruction": {"quality": "draft"},
        "raydrop": {"model": "field"},
    } | keys


def files_of(root, *numbers):
    """The scan and label files of these frames of a dataset's only scene."""
    frames = [frame for frame in simgen.open_log(root).keyframes if frame.number in numbers]
    return [file for frame in frames for file in (frame.scan_file, *frame.label_files)]
