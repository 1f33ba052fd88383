"""Where torch does its work."""

import os
from functools import cache

from simgen.errors import SimgenError


@cache
def device() -> str:
    """`SIMGEN_DEVICE` if that is set; else `cuda` where torch sees a GPU; else `cpu`."""
    import torch

    found = "cuda" if torch.cuda.is_available() else "cpu"
    wanted = os.environ.get("SIMGEN_DEVICE") or found
    if wanted not in ("cpu", found):
        raise SimgenError(
            f"SIMGEN_DEVICE is '{wanted}', but torch has no such device here. "
            f"Unset it, or set it to {found}."
        )
    return wanted
