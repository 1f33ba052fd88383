"""What resuming and clusters need of a writer."""

from dataclasses import replace

import pytest
from nuscenes import NuScenes

from simgen import plugins
from simgen.converters import sidecar
from simgen.converters.nuscenes.writer import NuScenesWriter
from simgen.errors import SimgenError

formats = pytest.mark.parametrize("format", ["nuscenes", "semantickitti"])


class Killed(Exception):
    pass


def kill(*arguments):
    raise Killed


def content(root):
    return {f.relative_to(root): f.read_bytes() for f in root.rglob("*") if f.is_file()}


def dying(log):
    return replace(log, frames=(*log.frames[:-1], replace(log.frames[-1], load=kill)))


@formats
def test_order_repeats_and_earlier_attempts_leave_no_trace(make_log, write, tmp_path, format):
    logs = [make_log(frames=2, seed=seed) for seed in range(2)]

    def writer():
        return plugins.load("writers", format)(tmp_path, 2)

    writer().write(1, make_log(frames=4))
    with pytest.raises(Killed):
        writer().write(0, dying(make_log(frames=5)))
    for index in (1, 0, 1):
        writer().write(index, logs[index])
    writer().finish()
    writer().finish()
    assert content(tmp_path) == content(write(format, *logs))


@formats
def test_a_scene_that_is_absent_or_half_written_leaves_a_gap(make_log, tmp_path, format):
    writer = plugins.load("writers", format)(tmp_path, 3)
    writer.write(2, make_log())
    with pytest.raises(Killed):
        writer.write(0, dying(make_log()))
    writer.finish()
    assert plugins.load("readers", format)(tmp_path).scenes() == [writer.scene_name(2)]
    assert not list(tmp_path.rglob(".*"))
    assert len([f for f in tmp_path.rglob("*.bin") if "lidarseg" not in f.name]) == 3
    if format == "nuscenes":
        assert len(NuScenes("v1.0-mini", str(tmp_path), verbose=False).lidarseg) == 3


@pytest.mark.parametrize("step", ["PIL.Image.new", "shutil.rmtree"])
def test_an_interrupted_finish_is_repeated(make_log, write, tmp_path, monkeypatch, step):
    NuScenesWriter(tmp_path, 1).write(0, make_log())
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(step, kill)
        NuScenesWriter(tmp_path, 1).finish()
    assert (tmp_path / "v1.0-mini" / sidecar.NAME).exists()
    NuScenesWriter(tmp_path, 1).finish()
    assert content(tmp_path) == content(write("nuscenes", make_log()))


def test_finished_tables_are_never_replaced_by_those_of_a_late_scene(make_log, write):
    with pytest.raises(SimgenError, match="is finished"):
        NuScenesWriter(write("nuscenes", make_log()), 1).write(0, make_log())
