import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from shell import small_recipe

import simgen
from simgen.benchmarks.fidelity.weak_labels import WRONG_SHARE, corrupted, measure
from simgen.errors import SimgenError
from simgen.labels.folder import LabelFolder
from simgen.labels.legend import legend
from simgen.labels.projection import project_labels
from simgen.log.camera import Camera
from simgen.log.images import image_refs
from simgen.log.poses import pose
from simgen.log.taxonomy import NUSCENES, SEMANTICKITTI
from simgen.world.protocol import NO_LABEL

ROAD, CAR, MANMADE = map(NUSCENES.id_of, ("road", "car", "manmade"))
TRAIN_IDS = np.tile(np.uint8([0, 13, 10, 2]).repeat(4), (9, 1))
COLOURS = np.zeros((14, 3), np.uint8)
COLOURS[[0, 13, 10, 2]] = (128, 64, 128), (0, 0, 142), (70, 130, 180), (70, 70, 70)


@pytest.fixture(scope="module")
def log():
    return simgen.open_log("demo", "street-0")


def save(folder, name, image=None):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (image or Image.fromarray(TRAIN_IDS)).save(folder / name, "PNG")


def with_palette(values, colours):
    image = Image.fromarray(values).convert("P")
    image.putpalette(colours.ravel().tolist())
    return image


@pytest.mark.parametrize(
    "image",
    [
        Image.fromarray(TRAIN_IDS),
        Image.fromarray(TRAIN_IDS.astype(np.uint16)),
        Image.fromarray(TRAIN_IDS).convert("RGB"),
        Image.fromarray(COLOURS[TRAIN_IDS]),
        Image.fromarray(COLOURS[TRAIN_IDS]).convert("RGBA"),
        Image.fromarray(COLOURS[TRAIN_IDS]).quantize(4),
        with_palette(TRAIN_IDS, np.arange(42, dtype=np.uint8)),
    ],
)
def test_label_images_read_alike_however_they_were_saved(log, tmp_path, caplog, image):
    save(tmp_path, "Front é/0000.PNG", image)
    folder = LabelFolder(tmp_path, legend(None, NUSCENES), [log.name])
    labels = folder.labels(log, image_refs(log.frames, log.rig.cameras)[0])
    assert labels[0, ::4].tolist() == [ROAD, CAR, NO_LABEL, MANMADE]
    assert not caplog.text


def test_folders_tell_scenes_and_cameras_apart(log, tmp_path):
    for name in ("0.png", "left/1.png", "street-1/left/2.png", "street-0/back/2.png", ".old/3.png"):
        save(tmp_path, name)
    folder = LabelFolder(tmp_path, legend(None, NUSCENES), ["street-0", "street-1"])
    images = image_refs(log.frames, log.rig.cameras)
    found = [(p.frame.number, p.camera.name) for p in images if folder.covers(log, p)]
    assert found == [(0, "front"), (1, "left"), (2, "back")]


def test_values_without_a_class_are_named_once(log, tmp_path, caplog):
    save(tmp_path, "0.png")
    folder = LabelFolder(tmp_path, legend({"0": "road", "013": "vehicle.car"}, NUSCENES), [])
    for _ in range(2):
        labels = folder.labels(log, image_refs(log.frames, log.rig.cameras)[0])
    assert labels[0, ::4].tolist() == [ROAD, CAR, NO_LABEL, NO_LABEL]
    assert caplog.text.count("are ignored: 2, 10.") == 1


def test_cityscapes_classes_are_as_fine_as_the_taxonomy_allows():
    assert legend(None, SEMANTICKITTI)["pole"] == 80
    assert legend(None, NUSCENES)["pole"] == MANMADE
    with pytest.raises(SimgenError, match=r"unknown class 'raod'\. Did you mean 'road'"):
        legend({"1": "raod"}, NUSCENES)


def test_an_image_gives_one_pseudo_label_to_each_voxel_that_it_sees():
    camera = Camera("front", pose(), (100.0, 100.0), (49.5, 49.5), (100, 100))
    points_m = np.array([(5, 1, 0), (5.1, 1, 0), (20, 4, 0), (20, -4, 0), (-5, 0, 0), (5, 9, 0)])
    found = project_labels(points_m, np.uint16([[CAR, ROAD]]), camera, pose())
    assert found.points_m.tolist() == [[5, 1, 0], [20, -4, 0]]
    assert found.label.tolist() == [CAR, ROAD]


def test_wrong_patches_are_outvoted_on_the_synthetic_street():
    """A short drive has fewer views to outvote them than the benchmark's."""
    rng = np.random.default_rng(0)
    assert np.mean(corrupted(np.zeros((90, 160), int), [1], rng) > 0) >= WRONG_SHARE == 0.2
    assert measure(8, ("front", "left", "back", "right"), "draft")["miou"] >= 85


@pytest.fixture
def model():
    """Its weights are random, but for a bias that calls everything terrain."""
    transformers = pytest.importorskip("transformers")
    sizes = {"hidden_sizes": [8] * 4, "depths": [1] * 4, "num_attention_heads": [1] * 4}
    names = {"id2label": {0: "sky", 1: "Terrain"}, "decoder_hidden_size": 8}
    model = transformers.SegformerForSemanticSegmentation(
        transformers.SegformerConfig(**sizes, **names)
    )
    model.decode_head.classifier.bias.data[1] = 50
    return model


def test_a_bin_file_is_read_only_if_it_holds_nothing_but_tensors(model, log, tmp_path):
    import torch

    from simgen.labels.segmenter import Segmenter

    for name, extra in (("tensors", {}), ("objects", {"extra": Path("an object")})):
        model.config.save_pretrained(tmp_path / name)
        torch.save(model.state_dict() | extra, tmp_path / name / "pytorch_model.bin")
    segmenter = Segmenter(str(tmp_path / "tensors"), legend(None, NUSCENES))
    labels = segmenter.labels(log, image_refs(log.frames, log.rig.cameras)[0])
    assert (labels == NUSCENES.id_of("terrain")).all()
    with pytest.raises(SimgenError, match=r"objects' cannot be used .* more than tensors"):
        Segmenter(str(tmp_path / "objects"), legend(None, NUSCENES))


def test_a_model_labels_a_log_without_point_labels(model, run, tmp_path):
    model.save_pretrained(tmp_path / "model")
    keys = {"labelled": 0, "frames": {"count": 3}, "holdout": []}
    made = run(source_keys=keys | {"image_labels": {"model": str(tmp_path / "model")}})
    scan = made.log().keyframes[0].scan()
    assert np.mean(scan.label[scan.instance == 0] == NUSCENES.id_of("terrain")) > 0.95
    assert made.manifest["clips"][0]["labels_read"] == []
    assert "Labels:  3 frames" in made.said.out
    assert "so it has none" not in (made.root / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("wanted", "words"),
    [
        ({"model": "./nowhere/at/all"}, ["'./nowhere/at/all'", "`image_labels.path` a folder"]),
        ({"path": "."}, ["has no label image for any image of"]),
        ({"path": "absent"}, ["absent: is no folder"]),
    ],
)
def test_labels_that_cannot_be_had_are_refused(cli, sources, wanted, words):
    recipe = small_recipe(sources["nuscenes"], {"image_labels": wanted})
    Path("recipe.yaml").write_text(json.dumps(recipe))
    said = cli("run", "recipe.yaml")
    assert said.status == 2
    assert all(part in " ".join(said.err.split()) for part in words)


def test_numbers_and_colours_may_be_keys_in_a_recipe(tmp_path):
    text = "sources: [{path: demo, image_labels: {path: ., classes: {7: road, '#FF0000': car}}}]"
    (tmp_path / "recipe.yaml").write_text(text)
    classes = simgen.load_recipe(tmp_path / "recipe.yaml").sources[0].image_labels.classes
    assert legend(classes, NUSCENES) == {"7": ROAD, "#ff0000": CAR}
