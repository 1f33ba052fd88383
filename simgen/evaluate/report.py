"""`report.html`: one file that opens offline."""

import base64
import io
import json
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from PIL import Image

from simgen.arrays import Floats
from simgen.evaluate import pictures
from simgen.log.log import Frame, Log, Scan

_MOST_PAIRS = 6


@dataclass(frozen=True)
class _View:
    caption: str
    above: str  # PNG files as data addresses
    around: str

    @classmethod
    def of(cls, caption: str, scan: Scan, frame: Frame, log: Log) -> "_View":
        above = pictures.from_above(scan, frame, log.taxonomy)
        around = pictures.range_image(scan, log.rig, log.taxonomy)
        return cls(f"{caption}: {len(scan):,} points", _embedded(above), _embedded(around))


class Report:
    """Watches a few clips go by, and keeps pictures of them."""

    def __init__(self, clips: int) -> None:
        self._shown = set(np.linspace(0, clips - 1, _MOST_PAIRS).round().astype(int).tolist())
        self._pairs: list[tuple[_View, _View]] = []

    def watch(
        self, index: int, name: str, log: Log, scans: Iterator[Scan], source: Log, times_s: Floats
    ) -> Iterator[Scan]:
        """Pass the scans on. `times_s` are the frames' times on the source's clock."""
        shown = int(len(log.frames) * ((0.4 + 0.27 * len(self._pairs)) % 1))  # each pair elsewhere
        for frame, scan in zip(log.frames, scans, strict=True):
            if index in self._shown and frame.number == shown:
                # The nearest frame that may be read: a held-out one is not opened even for this.
                readable = (f for f in source.keyframes if f.load is not None)
                real = min(readable, key=lambda f: abs(f.time_s - times_s[frame.number]))
                origin = "Synthetic source" if source.synthetic else "Real"
                left = _View.of(
                    f"{origin}, {source.name}, frame {real.number}", real.scan(), real, source
                )
                self._pairs.append(
                    (left, _View.of(f"Generated, {name}, frame {frame.number}", scan, frame, log))
                )
            yield scan

    def write(self, path: Path, manifest: dict[str, Any]) -> None:
        source = files(__package__).joinpath("report.html").read_text("utf-8")
        page = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined).render(
            manifest=manifest,
            pairs=self._pairs,
            colours=pictures.COLOURS,
            inserted_colour=pictures.INSERTED,
            recipe=json.dumps(manifest["recipe"], indent=2, ensure_ascii=False),
        )
        path.write_text(page, "utf-8", errors="replace")


def _embedded(picture: Image.Image) -> str:
    png = io.BytesIO()
    picture.save(png, "PNG", compress_level=3)
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
