import shutil

import pytest
from shell import files_of

from simgen.errors import SimgenError
from simgen.recipe.source import SourceSpec
from simgen.sources.selection import select

both_formats = pytest.mark.parametrize("format", ["nuscenes", "semantickitti"])


def chosen(path, **keys):
    """The frames that are there, held out, read, and read with labels."""
    (selection,) = select(SourceSpec(path=path, **keys))
    frames, readable = selection.log.frames, selection.readable
    groups = frames, selection.visited("holdout"), readable, [f for f in frames if f.labelled]
    return tuple([frame.number for frame in group] for group in groups)


def test_every_counts_from_the_first_chosen_frame():
    assert chosen("demo", holdout={"every": 10})[1] == [5, 15, 25]
    choice = chosen("demo", frames={"first": 10, "last": 15}, holdout={"every": 3})
    assert choice[:3] == ([10, 11, 12, 13, 14, 15], [11, 14], [10, 12, 13, 15])


@pytest.mark.parametrize(
    ("rule", "numbers"), [(0.1, [5, 15, 25]), (0.001, [15]), (0, []), ([3, 4], [3, 4])]
)
def test_labelled_frames_are_spread_or_listed(rule, numbers):
    assert chosen("demo", labelled=rule)[3] == numbers


def test_holding_out_beats_labelling():
    assert chosen("demo", holdout=[3], labelled=[3, 4])[3] == [4]


@both_formats
@pytest.mark.parametrize("holdout", [[0, 1, 4, 7], {"every": 2}, {"every": 5}])
def test_held_out_files_may_be_garbage_or_gone(copy_of, format, holdout):
    root = copy_of(format)
    intact = chosen(root, holdout=holdout)
    files = files_of(root, *intact[1])
    for damage in (lambda file: file.write_text("garbage"), lambda file: file.unlink()):
        list(map(damage, files))
        assert chosen(root, holdout=holdout) == intact


@both_formats
def test_every_does_not_reach_into_what_was_never_downloaded(copy_of, format):
    root = copy_of(format)
    for file in files_of(root, 0, 1, 5, 6, 7):
        file.unlink()
    assert chosen(root, holdout={"every": 2})[:2] == ([2, 3, 4], [3])


def test_scenes_with_nothing_to_fit_are_passed_over_unless_named(copy_of, caplog):
    root = copy_of("semantickitti")
    for name in ("00", "01", "02"):
        shutil.copytree(root / "sequences/08", root / "sequences" / name)
    for file in (root / "sequences/00/velodyne").glob("*[!4].bin"):
        file.unlink()
    assert [s.log.name for s in select(SourceSpec(path=root, holdout=4, max_scenes=1))] == ["01"]
    assert "no scan to fit: 00" in caplog.text
    with pytest.raises(SimgenError, match="leave no scan of 00"):
        select(SourceSpec(path=root, holdout=4, scenes=[0, 1]))
