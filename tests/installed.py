"""Plug-ins that count as installed for the length of one test."""

from contextlib import contextmanager

import pytest

from simgen import plugins


@contextmanager
def package(folder, name, code, entry_points, version="1.0"):
    """A distribution of one module, with entry points as {group: {name: attribute}}."""
    info = folder / f"{name}-{version}.dist-info"
    info.mkdir(parents=True)
    (folder / f"{name}.py").write_text(code)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
    lines = (
        f"[simgen.{group}]\n{key} = {name}:{attribute}\n"
        for group, entries in entry_points.items()
        for key, attribute in entries.items()
    )
    (info / "entry_points.txt").write_text("".join(lines))
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        plugins._installed.cache_clear()
        try:
            yield
        finally:
            plugins._installed.cache_clear()
