import numpy as np
import pytest
from nuscenes.utils.color_map import get_colormap

from simgen.log.taxonomy import KINDS, NUSCENES, SEMANTICKITTI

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
