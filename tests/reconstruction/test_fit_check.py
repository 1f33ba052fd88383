"""A fit must reproduce the scans that it was fitted to."""

from dataclasses import replace

import numpy as np
import pytest

from simgen import plugins
from simgen.errors import SimgenError
from simgen.progress import logger
from simgen.recipe.schema import Reconstruction
from simgen.recipe.source import SourceSpec
from simgen.reconstruction.scene import FittedScene
from simgen.sources.pose_corrections import with_poses
from simgen.sources.selection import select
from simgen.storage.cache import Cache
from simgen.world.protocol import Hits


@pytest.fixture
def warnings(monkeypatch):
    said = []
    monkeypatch.setattr(logger, "warning", lambda text, *values: said.append(text % values))
    return said


def scene_of(source, backend="surfel", stuck=False, **keys):
    """With `stuck`, every scan has the pose of the first."""
    (selection,) = select(SourceSpec(path=source, **keys))
    if stuck:
        frames = selection.listed.frames
        poses = np.array([frames[0].world_from_lidar] * len(frames))
        selection = replace(selection, listed=with_poses(selection.listed, poses))
    settings = Reconstruction(backend=backend, quality="draft", refine_poses=False)
    return FittedScene(selection, settings, Cache())


@pytest.mark.parametrize("backend", ["nerf", "surfel", "mesh"])
def test_a_sound_log_of_two_scans_passes_without_its_held_out_one(sources, backend, warnings):
    scene = scene_of(sources["nuscenes"], backend, frames={"count": 3}, holdout=[1])
    scene.fit(0)
    found = scene.reproduction(0)
    assert found.reproduced > 0.7 and found.blocked < 0.1 and not warnings


def test_wrong_poses_fail_even_after_a_run_that_skipped_the_check(sources, warnings):
    scene_of(sources["nuscenes"], stuck=True, skip_checks=True).fit(0)
    assert len(warnings) == 1 and "cannot reproduce its own scans" in warnings[0]
    entries = {file: file.stat().st_mtime_ns for file in Cache().folder.glob("*.h5")}
    with pytest.raises(SimgenError, match=r"stops \d+% short.*wrong poses.*`skip_checks: true`"):
        scene_of(sources["nuscenes"], stuck=True).fit(0)
    assert entries == {file: file.stat().st_mtime_ns for file in Cache().folder.glob("*.h5")}


def test_an_empty_world_fails_but_only_warns_if_another_package_made_it(
    sources, warnings, monkeypatch
):
    scene = scene_of(sources["nuscenes"], frames={"count": 3}, holdout=[1])
    block = scene.block(0)
    monkeypatch.setattr(type(block.background), "cast", lambda _, rays, *rest: Hits.none(len(rays)))
    monkeypatch.setattr(scene, "block", lambda number: block)
    with pytest.raises(SimgenError, match="gives 0% within"):
        scene.check_fit(0)
    monkeypatch.setattr(plugins, "package", lambda group, name: "crude 1.0")
    scene.check_fit(0)
    assert len(warnings) == 1
