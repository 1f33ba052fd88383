"""A key changes with all that shapes a fit, and with nothing else."""

from dataclasses import replace

import pytest
from installed import package
from mounts import Y_DOWN

from simgen.log.taxonomy import Category
from simgen.recipe.schema import Reconstruction
from simgen.recipe.source import SourceSpec
from simgen.reconstruction import keys
from simgen.sources.selection import select
from simgen.storage.versions import VERSIONS


@pytest.fixture
def selection(sources):
    return select(SourceSpec(path=sources["nuscenes"]))[0]


def key(selection, **changes):
    return keys.of_preprocessing(
        replace(selection, listed=replace(selection.listed, **changes)), True
    )


def test_a_frames_decoding_the_classes_and_the_spin_direction_count(selection):
    log = selection.listed
    frames = (replace(log.frames[0], decoding="another table"), *log.frames[1:])
    taxonomy = replace(log.taxonomy, categories=(Category(17, "vehicle.car", "bus", 10),))
    rig = replace(log.rig, sweep=replace(log.rig.sweep, clockwise=False))
    changes = [{}, {"frames": frames}, {"taxonomy": taxonomy}, {"rig": rig}]
    assert len({key(selection, **change) for change in changes}) == len(changes)
    assert key(selection, description="another") == key(selection)


def test_a_fit_that_was_not_levelled_is_not_found(selection, monkeypatch):
    frames = tuple(
        replace(f, world_from_lidar=Y_DOWN @ f.world_from_lidar) for f in selection.listed.frames
    )
    levelled = key(selection, frames=frames)
    monkeypatch.setattr(keys, "level_from_source", lambda log: None)
    assert key(selection, frames=frames) != levelled


def test_the_readers_version_counts(selection, monkeypatch):
    before = key(selection)
    monkeypatch.setattr(selection.dataset.source, "version", 99, raising=False)
    assert key(selection) != before


def test_the_version_of_a_back_ends_package_counts(tmp_path):
    def block_key(version):
        with package(tmp_path / version, "other", "", {"backends": {"other": "B"}}, version):
            return keys.of_block("", Reconstruction(backend="other"), 0, None)

    assert block_key("1.0") != block_key("1.1")


@pytest.mark.parametrize(
    ("kind", "later"),
    [
        ("survey", {"hints", "world", "colour", "detail", "rehearsal", "raydrop"}),
        ("hints", {"world", "colour", "detail", "rehearsal", "raydrop"}),
        ("world", {"colour", "detail", "rehearsal", "raydrop"}),
        ("colour", set()),
        ("detail", set()),
        ("rehearsal", {"raydrop"}),
        ("raydrop", set()),
    ],
)
def test_a_new_version_changes_its_keys_and_those_built_on_it(selection, monkeypatch, kind, later):
    def every_key():
        labels = keys.of_pseudo_labels(first := key(selection), 0, "images")
        block = keys.of_block(first, Reconstruction(), 0, labels)
        return {
            "survey": first,
            "hints": labels,
            "world": block,
            "colour": keys.of_colours(block, "images"),
            "detail": keys.of_detail(block),
            "rehearsal": keys.of_training_set(block),
            "raydrop": keys.of_raydrop([block], []),
        }

    before = every_key()
    monkeypatch.setitem(VERSIONS, kind, VERSIONS[kind] + 1)
    assert {name for name, after in every_key().items() if after != before[name]} == {kind} | later
