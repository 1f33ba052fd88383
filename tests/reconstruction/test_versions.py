"""A fit's result may change only together with its version, or stale entries would be used.

`fits.json` pins a few statistics of what each version makes of a tiny synthetic log. After raising
a version in `simgen/storage/versions.py`, pin it with `SIMGEN_TEST_PIN=1 pytest` on this file.
"""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from compatibility.examples import unpack

import simgen
from simgen.effects.raydrop.unet import UNet
from simgen.storage import versions
from simgen.storage.cache import Cache

PINNED = Path(__file__).with_name("fits.json")
TOLERANCE = 0.02  # of an array's size and scale. Without AVX and FMA, they move by up to 0.007.


def arrays_of(entry):
    """Without JSON. A network is known by its output, as its weights vary by processor."""
    kind, key = entry.stem.split("-")
    arrays = Cache().get(kind, key, build=None)
    if kind == "raydrop":
        (training_set,) = entry.parent.glob("rehearsal-*.h5")
        images = torch.tensor(arrays_of(training_set)["images"], dtype=torch.float32)
        return {"drop": UNet(arrays)._network(images).sigmoid().detach().numpy()}
    if kind == "detail":  # a normal may point either way
        arrays |= {name: np.abs(arrays[name]) for name in ("coarse/planes", "fine/planes")}
        # This log has no noise and no beam errors, so their measures are rounding errors.
        arrays = {
            n: a for n, a in arrays.items() if not n.startswith("geometry") and "noise" not in n
        }
    return {name: a for name, a in arrays.items() if a.size and a.dtype != np.uint8}


def statistics(array):
    values = np.nan_to_num(array.astype(float), posinf=0, neginf=0)
    return [values.size, *(float(f"{v:.6g}") for v in (values.mean(), values.std()))]


def differences(now, pinned):
    def alike(ours, theirs):
        scale = np.array([theirs[0], *[np.hypot(*theirs[1:])] * 2])
        return (np.abs(np.subtract(ours, theirs)) <= TOLERANCE * scale + 1e-6).all()

    both = now.keys() & pinned.keys()
    changed = (now.keys() ^ pinned.keys()) | {n for n in both if not alike(now[n], pinned[n])}
    return {name: (pinned.get(name), now.get(name)) for name in sorted(changed)}


@pytest.mark.parametrize("backend", ["nerf", "surfel", "mesh"])
def test_each_version_still_fits_what_it_did(backend, tmp_path, monkeypatch):
    monkeypatch.chdir(unpack("0.1.0", tmp_path))
    monkeypatch.setenv("SIMGEN_CACHE", "cache")
    shutil.rmtree("cache")
    simgen.run(f"{backend}.yaml", "out")

    now = {}
    for entry in sorted(Path("cache").glob("*.h5")):
        kind = entry.name.partition("-")[0]
        version = ".".join(map(str, versions.current(kind).values()))
        now[f"{backend} {kind} {version}"] = {n: statistics(a) for n, a in arrays_of(entry).items()}
    pinned = json.loads(PINNED.read_text())
    if os.environ.get("SIMGEN_TEST_PIN"):  # never a version that is pinned already
        others = {name: pinned[name] for name in pinned if not name.startswith(backend)}
        pinned = others | {name: pinned.get(name, now[name]) for name in now}
        lines = (f"{json.dumps(name)}: {json.dumps(pinned[name])}" for name in sorted(pinned))
        PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")

    assert now.keys() == {name for name in pinned if name.startswith(backend)}, "Pin the versions."
    changed = {name: found for name in now if (found := differences(now[name], pinned[name]))}
    assert not changed, f"Raise the versions of these: {changed}"
