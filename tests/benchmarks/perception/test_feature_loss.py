"""Raydrop's feature alignment, whose worth the bench measures."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from shell import small_recipe

from simgen.effects.raydrop import feature_loss, unet
from simgen.effects.raydrop.features import CHANNELS, MET
from simgen.errors import SimgenError


@pytest.fixture(scope="module")
def tiny_model(tmp_path_factory):
    transformers = pytest.importorskip("transformers")
    folder = tmp_path_factory.mktemp("model")
    config = transformers.ResNetConfig(embedding_size=8, hidden_sizes=[8] * 4, depths=[1] * 4)
    transformers.ResNetModel(config).save_pretrained(folder)
    return str(folder)


def test_the_mask_is_hard_follows_the_chance_and_has_a_gradient():
    logits = torch.full((20_000,), 0.2).logit().requires_grad_()
    kept = feature_loss.sampled_mask(logits, np.random.default_rng(0))
    kept.sum().backward()
    assert kept.unique().tolist() == [0, 1] and kept.mean().item() == pytest.approx(0.8, abs=0.01)
    assert (logits.grad <= 0).all() and logits.grad.mean() < -0.1


def test_the_levels_are_weighted_as_in_the_paper():
    views, rng = torch.ones(1, 4, 8, 2, 3), np.random.default_rng(0)

    def loss(logit):
        return feature_loss.loss(lambda v: [v] * 4, torch.full((1, 4, 8), logit), views, rng).item()

    assert loss(-50.0) == 0
    assert loss(50.0) == pytest.approx(0.2 * (1 / 8 + 1 / 4 + 1 / 2 + 1), rel=1e-4)


def test_an_image_network_reaches_the_unets_weights(tiny_model, monkeypatch):
    monkeypatch.setitem(unet._STEPS, "draft", 3)
    rng = np.random.default_rng(0)
    images, lost = np.zeros((1, 8, 64, CHANNELS), np.float16), rng.random((1, 8, 64)) < 0.3
    images[..., MET] = 1
    range_m = np.stack([np.full(lost.shape, 9.0), np.where(lost, np.nan, 9.0)], axis=-1)
    views = feature_loss.view(range_m, np.full(range_m.shape, 0.2))
    examples = [unet.TrainingSet(images, lost, views, np.ones(2))]
    network = feature_loss.image_network(tiny_model)
    plain, aligned, again = (unet.train(examples, "draft", p) for p in (None, network, network))
    assert np.array_equal(aligned["top.weight"], again["top.weight"])
    assert not np.array_equal(aligned["top.weight"], plain["top.weight"])


def test_rangenet_learns_from_the_allowed_labels_alone(run, monkeypatch):
    taught, train = [], feature_loss.rangenet

    def watched(turns, quality):
        taught.extend(turns)
        return train(taught, quality)

    monkeypatch.setattr(feature_loss, "rangenet", watched)
    monkeypatch.setitem(feature_loss._STEPS, "draft", 3)
    monkeypatch.setitem(unet._STEPS, "draft", 3)
    keys = {"source_keys": {"labelled": [2], "frames": {"last": 2}, "holdout": []}, "samples": 1}
    plain = run(raydrop={"model": "unet"}, **keys)
    aligned = run(raydrop={"feature_loss": "rangenet"}, **keys)
    assert [turn.time_s for turn, _ in taught] == [1.0]
    assert aligned.scans_and_labels() != plain.scans_and_labels()


def test_rangenet_without_labels_is_refused(cli, sources):
    recipe = small_recipe(
        sources["nuscenes"], {"labelled": 0}, raydrop={"feature_loss": "rangenet"}
    )
    Path("recipe.yaml").write_text(json.dumps(recipe))
    said = cli("run", "recipe.yaml", "--dry-run")
    assert said.status == 2 and "`labelled`" in said.err


def test_a_folder_without_a_model_is_refused(tiny_model, tmp_path):
    with pytest.raises(SimgenError, match=r"raydrop\.image_model.*resnet-50"):
        feature_loss.image_network(str(tmp_path))


def test_without_transformers_it_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "transformers", None)
    with pytest.raises(SimgenError, match=r"\.\[image\]"):
        feature_loss.image_network(str(tmp_path))
