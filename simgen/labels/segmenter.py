"""A pretrained segmentation model as the source of an image's labels."""

import hashlib
from collections.abc import Mapping
from functools import cache
from typing import Any

import cv2
import numpy as np
import torch

from simgen import hub
from simgen.arrays import Floats, Ints
from simgen.device import device, one_torch_thread
from simgen.errors import RecipeError, listing
from simgen.files import expanded
from simgen.labels.legend import normalised
from simgen.log.images import ImageRef
from simgen.log.log import Log
from simgen.world.protocol import NO_LABEL

DEFAULT_MODEL = "nvidia/segformer-b0-finetuned-cityscapes-1024-1024"
_MAX_PIXELS = 600_000
_STRIDE = 32  # sides are multiples of this
_MEAN, _DEVIATION = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)  # ImageNet's
_KEY = "sources.image_labels.model"
_REMEDY = (
    "Name a Hugging Face model for semantic segmentation or a folder that holds one, or give "
    "`image_labels.path` a folder of label images instead."
)


class Segmenter:
    def __init__(self, name: str, legend: Mapping[str, int]) -> None:
        self.name, (model, self._digest) = name, _loaded(name)
        names = [normalised(model.config.id2label[n]) for n in range(model.config.num_labels)]
        # A number is the model's own, which need not be Cityscapes'.
        numbered = not any(own in legend for own in names) and "road" not in legend
        keys = map(str, range(len(names))) if numbered else names
        self._labels = np.array([legend.get(key, NO_LABEL) for key in keys], np.uint16)
        if (self._labels == NO_LABEL).all():
            raise RecipeError(
                _KEY,
                f"none of the labels of '{name}' has a class. Give them "
                f"classes in `image_labels.classes`: {listing(names)}.",
                name,
            )

    def covers(self, log: Log, image: ImageRef) -> bool:
        return True

    def key(self, log: Log, image: ImageRef) -> object:
        return self._digest, self._labels, image.content()

    def labels(self, log: Log, image: ImageRef) -> Ints:
        assert image.shot.load is not None
        colour = image.shot.load().colour
        scale = min(1.0, np.sqrt(_MAX_PIXELS / colour[..., 0].size))
        size_px = [_STRIDE * max(1, round(side * scale / _STRIDE)) for side in colour.shape[1::-1]]
        small = cv2.resize(colour, size_px, interpolation=cv2.INTER_AREA)
        return np.asarray(self._labels[_logits(_loaded(self.name)[0], small).argmax(axis=0)])


@cache
def _loaded(name: str) -> tuple[Any, str]:
    """The model, and a hash of its weights. Runs no code that a model brings."""
    with hub.loading(_KEY, name, _REMEDY) as transformers:
        kind = transformers.AutoModelForSemanticSegmentation
        # The default model may come as a .bin file, so safetensors cannot be demanded.
        model = kind.from_pretrained(
            str(expanded(name)), trust_remote_code=False, weights_only=True
        )
        model = model.float().to(device()).eval()
        _logits(model, np.zeros((2 * _STRIDE, 3 * _STRIDE, 3), np.uint8))
    return model, hashlib.sha256(b"".join(w.tobytes() for w in hub.weights(model))).hexdigest()


def _logits(model: Any, colour: Ints) -> Floats:
    """(classes, h, w), at half the image's size."""
    values = ((colour / 255 - _MEAN) / _DEVIATION).astype(np.float32).transpose(2, 0, 1)
    with torch.inference_mode(), one_torch_thread():
        logits = model(pixel_values=torch.from_numpy(values[None]).to(device())).logits
        size = [side // 2 for side in colour.shape[:2]]
        return torch.nn.functional.interpolate(logits, size, mode="bilinear")[0].numpy(force=True)
