"""Scene names. The official tools know a scene's split by its name alone."""

import re
from collections.abc import Sequence

# In the order of use: one scene to train on, then the two that evaluation needs.
_MINI = tuple(f"scene-{n:04d}" for n in (61, 103, 916, 553, 655, 757, 796, 1077, 1094, 1100))
_MINI_VAL = _MINI[1:3]
_FIRST_UNOFFICIAL = 2000


def is_for_training(name: str, version: str) -> bool:
    if name in _MINI and version.endswith("mini"):  # two of these are in the full validation split
        return name not in _MINI_VAL
    return not (_looks_official(name) and name in _official("val", "test"))


def name_scenes(count: int, names: Sequence[str] | None) -> tuple[str, list[str]]:
    """The version of a dataset of `count` scenes, and what it calls them."""
    if names and len(set(names)) == count and all(map(_looks_official, names)):
        if set(names) <= set(_MINI):
            return "v1.0-mini", list(names)
        if set(names) <= set(_official("test")):
            return "v1.0-test", list(names)
        if set(names) <= set(_official("train", "val", "test")):
            return "v1.0-trainval", list(names)
    if count <= len(_MINI):
        return "v1.0-mini", sorted(_MINI[:count])
    borrowed = sorted(_official("train", "val")[:count])
    further = [f"scene-{_FIRST_UNOFFICIAL + n}" for n in range(count - len(borrowed))]
    return "v1.0-trainval", borrowed + further


def _looks_official(name: str) -> bool:
    return re.fullmatch("scene-[0-9]{4}", name) is not None


def _official(*splits: str) -> list[str]:
    from nuscenes.utils import splits as devkit  # takes seconds

    return [name for split in splits for name in sorted(getattr(devkit, split))]
