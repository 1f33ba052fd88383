"""CPU stand-ins for the operators of `mmcv._ext` that Cylinder3D and CenterPoint call.

`mmcv-lite` has the operators' Python side only, and full mmcv has no sparse convolution on a CPU.
"""

import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, module_from_spec
from typing import NoReturn

_NAME = "mmcv._ext"


def compiled() -> bool:
    """Whether mmcv has its own operators. Imports nothing."""
    mmcv = find_spec("mmcv")
    return bool(mmcv and PathFinder.find_spec(_NAME, mmcv.submodule_search_locations))


def install() -> None:
    """Take the place of the compiled operators where they are absent. Call before mmdet3d loads."""
    if _NAME in sys.modules or compiled():
        return
    from . import nms, sparse, voxels

    module = module_from_spec(ModuleSpec(_NAME, loader=None))
    for part in (nms, sparse, voxels):
        vars(module).update({name: getattr(part, name) for name in part.__all__})
    vars(module)["__getattr__"] = _absent
    sys.modules[_NAME] = module


def _absent(name: str) -> Callable[..., NoReturn]:
    """mmcv looks up every operator when it is imported, so the others fail only when called."""
    if name.startswith("__"):
        raise AttributeError(name)

    def refuse(*arguments: object, **options: object) -> NoReturn:
        raise NotImplementedError(
            f"simgen has no stand-in for mmcv's `{name}`. Install full mmcv in place of mmcv-lite."
        )

    return refuse
