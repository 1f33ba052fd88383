"""Logs that the small sources are not: several blocks long, or with sweeps between keyframes."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

import simgen
from simgen.world import blocks


def replay(source, out, **keys):
    keys |= {"reconstruction": {"quality": "draft"}, "raydrop": {"model": "none"}}
    recipe = simgen.Recipe.model_validate({"sources": [source], **keys})
    return simgen.open_log(simgen.run(recipe, out))


def agreement(made, real):
    return np.mean(cKDTree(made.scan().points_m).query(real.scan().points_m)[0] < 0.2)


def test_one_clip_runs_through_several_blocks(sources, tmp_path, monkeypatch):
    monkeypatch.setenv("SIMGEN_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(blocks, "_LONGEST_M", 12.0)
    monkeypatch.setattr(blocks, "_OVERLAP_M", 4.0)
    objects = {"insert": {"class": "car", "count": 2, "speed_m_s": 0}}
    made = replay(sources["nuscenes"], tmp_path / "out", objects=objects)
    real = simgen.open_log(sources["nuscenes"])
    assert len(list((tmp_path / "cache").glob("world-*.h5"))) == 2
    assert min(map(agreement, made.frames, real.frames)) > 0.8
    # Both sides of the seam, between frames 3 and 4, show the same objects under the same ids.
    before, after = ({box.track for box in made.frames[n].boxes} for n in (3, 4))
    assert len(before & after) > 0.8 * len(before)


def test_sweeps_help_the_fit_but_are_not_rendered(tmp_path):
    log = simgen.open_log("demo", "street-0")
    frames = [
        f if f.number % 4 == 0 else replace(f, keyframe=False, labelled=False, boxes=())
        for f in log.frames[:5]
    ]
    source = simgen.write_log(replace(log, frames=tuple(frames)), tmp_path / "source", "nuscenes")
    assert len(replay(source, tmp_path / "replay").frames) == 2

    np.savetxt(tmp_path / "sweep.txt", frames[2].world_from_lidar[:3].reshape(1, 12))
    there = {"mode": "file", "path": tmp_path / "sweep.txt"}
    bare = simgen.write_log(replace(log, frames=tuple(frames[::4])), tmp_path / "bare", "nuscenes")
    helped, unhelped = (
        agreement(replay(s, tmp_path / f"from-{s.name}", poses=there).frames[0], frames[2])
        for s in (source, bare)
    )
    assert helped > max(0.8, unhelped)
