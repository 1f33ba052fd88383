"""Where torch does its work."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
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


@contextmanager
def one_torch_thread() -> Iterator[None]:
    """For small networks. Torch's threads spin at every layer's end, which makes them forty times
    slower on a busy machine; and with one, sums come out the same whatever the number of cores.
    """
    import torch

    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
