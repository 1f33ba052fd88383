"""Two nuScenes datasets merge by joining their tables and copying their files together."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from nuscenes import NuScenes
from nuscenes.utils.splits import mini_train

from simgen.converters.nuscenes.reader import NuScenesSource
from simgen.converters.sidecar import NAME as SIDECAR
from simgen.log.poses import pose

SHARED = {"attribute", "category", "sensor", "visibility"}


def tables(root):
    files = (f for f in root.glob("v1.0-mini/*.json") if f.name not in (SIDECAR, "splits.json"))
    return {file.stem: json.loads(file.read_text()) for file in files}


def data_files(root):
    files = (file.relative_to(root) for file in root.rglob("*") if file.is_file())
    return {file for file in files if file.parts[0] != "v1.0-mini"}


def merge(root, other):
    for name, rows in tables(root).items():
        by_token = {row["token"]: row for row in rows + tables(other)[name]}
        (root / f"v1.0-mini/{name}.json").write_text(json.dumps([*by_token.values()]))
    shutil.copytree(other, root, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.json"))
    return root


def with_last_frame(log, **changes):
    return replace(log, frames=(*log.frames[:-1], replace(log.frames[-1], **changes)))


CHANGES = {
    "recipe": lambda make: replace(make(), extra={"simgen_id": "another"}),
    "ray drop": lambda make: make(seed=1),
    "name": lambda make: replace(make(), name="another"),
    "time": lambda make: with_last_frame(make(), time_s=1.1),
    "pose": lambda make: with_last_frame(make(), world_from_lidar=pose((411, 1190, 2))),
    "boxes": lambda make: with_last_frame(make(), boxes=()),
    "labels": lambda make: with_last_frame(make(), labelled=False),
    "rig": lambda make: replace(make(), rig=replace(make().rig, columns=200)),
}


@pytest.mark.parametrize("change", CHANGES)
def test_different_logs_share_only_the_fixed_tables(make_log, write, change):
    one, other = write("nuscenes", make_log()), write("nuscenes", CHANGES[change](make_log))
    for name, rows in tables(one).items():
        others = tables(other)[name]
        if name in SHARED:
            assert rows == others
        else:
            assert not {row["token"] for row in rows} & {row["token"] for row in others}, name
    assert not data_files(one) & data_files(other)
    assert tables(one)["log"][0]["logfile"] != tables(other)["log"][0]["logfile"]


def test_the_devkit_opens_a_merged_dataset(make_log, write):
    root = merge(write("nuscenes", make_log()), write("nuscenes", make_log(seed=1)))
    nusc = NuScenes("v1.0-mini", str(root), verbose=False)
    assert (len(nusc.scene), len(nusc.sample), len(nusc.lidarseg), len(nusc.map)) == (2, 6, 6, 2)
    assert {scene["name"] for scene in nusc.scene} <= set(mini_train)
    assert all((root / row["filename"]).is_file() for row in nusc.sample_data)
    # Temporal models sort the samples by time, and expect each scene's to stay together.
    scenes = [row["scene_token"] for row in sorted(nusc.sample, key=lambda row: row["timestamp"])]
    assert len(set(scenes[:3])) == len(set(scenes[3:])) == 1


def test_merged_scenes_of_one_name_are_all_read_with_their_own_sensor(make_log, write):
    logs = make_log(rings=16), make_log(seed=1)
    source = NuScenesSource(merge(*(write("nuscenes", log) for log in logs)))
    assert len(source.scenes()) == 2 and source.training_scenes() == source.scenes()
    read = sorted(map(source.read, source.scenes()), key=lambda log: log.rig.rings)
    assert {log.name for log in read} == set(source.scenes())
    for back, log in zip(read, logs, strict=True):
        rings = (np.bincount(own.frames[0].scan().ring) for own in (back, log))
        np.testing.assert_array_equal(*rings)


def test_the_shared_blank_images_of_the_first_release_are_no_cameras(make_log, write):
    root = write("nuscenes", make_log())
    assert not NuScenesSource(root).read("scene-0061").rig.cameras
    table = root / "v1.0-mini/sample_data.json"
    suffix = f"__{tables(root)['log'][0]['logfile']}.jpg"
    table.write_text(table.read_text().replace(suffix, ".jpg"))
    for file in list(root.rglob("*.jpg")):
        file.rename(str(file).replace(suffix, ".jpg"))
    assert (root / "samples/CAM_BACK/blank__CAM_BACK.jpg").is_file()
    assert not NuScenesSource(root).read("scene-0061").rig.cameras


def test_a_sidecar_entry_without_a_token_goes_by_the_scene_name(make_log, write):
    root = write("nuscenes", make_log(rings=16))
    content = json.loads((file := root / "v1.0-mini" / SIDECAR).read_text())
    del content["scenes"]["scene-0061"]["token"]
    file.write_text(json.dumps(content))
    assert NuScenesSource(root).read("scene-0061").rig.rings == 16
