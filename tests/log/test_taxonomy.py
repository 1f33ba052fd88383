import numpy as np
import pytest
from nuscenes.utils.color_map import get_colormap

from simgen.log.taxonomy import KINDS, NUSCENES, SEMANTICKITTI, Category, Taxonomy

BOTH_WAYS = [(NUSCENES, SEMANTICKITTI), (SEMANTICKITTI, NUSCENES)]


def test_nuscenes_classes_are_numbered_as_in_the_devkit():
    assert [NUSCENES.by_id[label].name for label in range(32)] == list(get_colormap())


@pytest.mark.parametrize(("source", "target"), BOTH_WAYS)
def test_every_class_and_kind_has_a_home(source, target):
    assert set(source.translate(np.array(list(source.by_id)), target)) <= set(target.by_id)
    assert {source.id_of(kind) for kind in KINDS} <= set(source.by_id)


@pytest.mark.parametrize(("source", "target"), BOTH_WAYS)
def test_shared_kinds_translate_to_themselves(source, target):
    shared = ["car", "truck", "bus", "bicycle", "pedestrian", "road", "sidewalk", "vegetation"]
    translated = source.translate(np.array([source.id_of(kind) for kind in shared]), target)
    assert [KINDS[place] for place in target.kinds(translated)] == shared


def test_moving_classes():
    at_rest, moving = [10, 30, 40], [252, 254, 40]
    assert SEMANTICKITTI.in_motion(np.array(at_rest)).tolist() == moving
    assert SEMANTICKITTI.at_rest(np.array(moving)).tolist() == at_rest
    assert SEMANTICKITTI.translate(np.array(moving), NUSCENES).tolist() == [17, 2, 24]


def test_names_and_kinds_select_classes():
    assert SEMANTICKITTI.ids_named("person") == SEMANTICKITTI.ids_named("pedestrian") == {30, 254}
    assert NUSCENES.ids_named("car") == {17, 20}
    assert NUSCENES.ids_named("vehicle.car") == {17}
    assert SEMANTICKITTI.id_of("barrier") == 99


def test_unknown_labels_are_noise():
    assert SEMANTICKITTI.kind_of(65535) == "noise"
    assert SEMANTICKITTI.is_kind(np.array([7, 10, 65535]), "noise").tolist() == [True, False, True]


def third_taxonomy(*counterparts):
    classes = [
        (9, "void", "noise"),
        (1, "sedan", "car"),
        (2, "coach", "bus"),
        (3, "child", "pedestrian"),
        (4, "pole", "manmade"),
        (5, "cone", "traffic_cone"),
    ]
    pairs = zip(classes, counterparts, strict=True)
    return Taxonomy("third", tuple(Category(*own, counterpart) for own, counterpart in pairs))


@pytest.mark.parametrize(
    ("counterparts", "in_nuscenes", "in_semantickitti"),
    [
        # nuScenes' bus, 16, is SemanticKITTI's tram.
        ((0, 17, 16, 3, 28, 12), [0, 17, 16, 3, 28, 12], [0, 10, 13, 30, 80, 99]),
        ((1, 10, 13, 30, 52, 81), [0, 17, 16, 2, 28, 12], [1, 10, 13, 30, 52, 81]),
        ((0, 0, 0, 0, 0, 0), [0, 17, 16, 2, 28, 12], [0, 10, 13, 30, 80, 99]),
        ((9, 1, 2, 3, 4, 5), [0, 17, 16, 2, 28, 12], [0, 10, 13, 30, 80, 99]),
    ],
)
def test_a_third_taxonomy_translates_into_both(counterparts, in_nuscenes, in_semantickitti):
    third, labels = third_taxonomy(*counterparts), np.array([9, 1, 2, 3, 4, 5])
    assert third.translate(labels, NUSCENES).tolist() == in_nuscenes
    assert third.translate(labels, SEMANTICKITTI).tolist() == in_semantickitti


def test_translation_into_a_third_taxonomy_gives_only_its_classes():
    third = third_taxonomy(0, 17, 16, 3, 28, 12)
    assert NUSCENES.translate(np.array([17, 2, 24, 500]), third).tolist() == [1, 3, 9, 9]
    assert SEMANTICKITTI.translate(np.array([252, 13, 50]), third).tolist() == [1, 2, 4]
    assert {third.id_of(kind) for kind in KINDS} == set(third.by_id)


def test_a_taxonomy_with_one_more_class_keeps_the_others():
    snowy = Taxonomy("snowy", (*SEMANTICKITTI.categories, Category(110, "snow", "noise", 0)))
    labels = np.array(list(SEMANTICKITTI.by_id))
    np.testing.assert_array_equal(snowy.translate(labels, SEMANTICKITTI), labels)
    assert snowy.id_of("construction_vehicle") == 20


@pytest.mark.parametrize(("source", "target"), BOTH_WAYS)
def test_built_in_classes_translate_to_their_counterparts(source, target):
    translated = source.translate(np.array(list(source.by_id)), target)
    assert translated.tolist() == [category.counterpart for category in source.by_id.values()]


def test_unknown_ids_are_kept_within_their_taxonomy():
    labels = np.array([110, 252, 111, 110], np.uint16)
    assert SEMANTICKITTI.unknown(labels) == [110, 111]
    assert SEMANTICKITTI.at_rest(labels).tolist() == [110, 10, 111, 110]
    assert SEMANTICKITTI.in_motion(labels).tolist() == [110, 252, 111, 110]
    assert SEMANTICKITTI.translate(labels, NUSCENES).tolist() == [0, 17, 0, 0]
