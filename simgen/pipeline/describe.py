"""What a dataset holds."""

from pathlib import Path
from typing import Any

from simgen.actors.track import tracks_of
from simgen.log.instances import boxes_from_instances
from simgen.log.log import Log
from simgen.pipeline.sources import Dataset


def describe(path: Path, scenes: list[str]) -> dict[str, Any]:
    dataset = Dataset.open(path)
    names = dataset.named(scenes) if scenes else dataset.scenes()
    training = set(dataset.source.training_scenes())
    described = [_scene(dataset.source.read(name), name in training) for name in names]
    return {"path": str(path), "format": dataset.format, "scenes": described}


def _scene(log: Log, training: bool) -> dict[str, Any]:
    log = boxes_from_instances(log)
    keyframes = [frame for frame in log.keyframes if frame.load is not None]
    numbers: dict[str, list[int]] = {}
    for frame in log.keyframes:
        for box in frame.boxes:
            numbers.setdefault(box.track, []).append(frame.number)
    actors = [
        {
            "id": track.id,
            "class": log.taxonomy.by_id[track.label].name,
            "moving": track.moves,
            "size_m": track.size_m.round(2).tolist(),
            "first_frame": numbers[track.id][0],
            "last_frame": numbers[track.id][-1],
        }
        for track in tracks_of(log, log.trajectory())
    ]
    return {
        "name": log.name,
        "training": training,
        "synthetic": log.synthetic,
        "frames": len(keyframes),
        "labelled_frames": sum(frame.labelled for frame in keyframes),
        "first_frame": log.keyframes[0].number,
        "last_frame": log.keyframes[-1].number,
        "rings": log.rig.rings,
        "actors": actors,
    }
