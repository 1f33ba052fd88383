"""Opening a source's `image_labels`: a folder of label images, or a model."""

from collections.abc import Sequence

from simgen.errors import SimgenError
from simgen.labels.folder import LabelFolder
from simgen.labels.legend import legend
from simgen.labels.projection import Labeller
from simgen.log.images import image_refs
from simgen.log.log import Log
from simgen.recipe.source import ImageLabels


def open_labeller(wanted: ImageLabels, logs: Sequence[Log], scenes: Sequence[str]) -> Labeller:
    """For these logs, which are among a dataset's scenes."""
    classes = legend(wanted.classes, logs[0].taxonomy)
    images_of = {log: image_refs(log.frames, log.rig.cameras) for log in logs}
    if imageless := [log.name for log in logs if not images_of[log]]:
        raise SimgenError(
            f"{imageless[0]}: has no images on disk for `image_labels` to belong to. Download "
            "them, choose other scenes, or remove that key."
        )
    if wanted.path is None:
        from simgen.labels.segmenter import DEFAULT_MODEL, Segmenter  # brings torch

        return Segmenter(wanted.model or DEFAULT_MODEL, classes)
    folder = LabelFolder(wanted.path, classes, scenes)
    for log, images in images_of.items():
        if not any(folder.covers(log, image) for image in images):
            file, camera = images[0].shot.file, images[0].camera.name
            raise SimgenError(
                f"{wanted.path}: has no label image for any image of {log.name}. Name them like "
                f"the images, as in {camera}/{file.stem if file else images[0].frame.number}.png."
            )
    return folder
