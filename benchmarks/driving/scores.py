"""How well the policies kept their lanes."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from simgen.loop.env import Info

from ..text import Table
from .report import Record

_COLUMNS = {
    "ratio_on_lane": "Ratio on lane",
    "route_completion": "Route completion",
    "collisions": "Collisions",
    "offset_m": "Offset (m)",
}


@dataclass(frozen=True, eq=False)
class Episode:
    name: str  # of its row
    seed: int
    noisy: bool
    scene: str
    states: list[Info]  # at the start, and after every step

    def scores(self) -> dict[str, float]:
        last = self.states[-1]
        steps = self.states[1:] or [last]
        return {
            "ratio_on_lane": fmean(state["on_lane"] for state in steps),
            "route_completion": last["completion"],
            "collisions": float(last["end"] == "collision"),
            "offset_m": fmean(abs(state["left_m"]) for state in steps),
        }

    def record(self) -> Record:
        which = {"name": self.name, "seed": self.seed, "noisy": self.noisy, "scene": self.scene}
        return which | self.scores() | {key: self.states[-1][key] for key in ("end", "hit")}


def row(name: str, episodes: Sequence[Episode]) -> Record:
    def part(noisy: bool) -> Record:
        own = [episode for episode in episodes if (episode.name, episode.noisy) == (name, noisy)]
        seeds = sorted({episode.seed for episode in own})
        return _means(own) | {"seeds": [_means([e for e in own if e.seed == s]) for s in seeds]}

    return {"name": name} | part(noisy=False) | {"noisy": part(noisy=True)}


def tables(rows: Sequence[Record]) -> dict[str, Table]:
    def table(parts: Sequence[Record]) -> Table:
        lines = (
            [row["name"], *(_cell(part, key) for key in _COLUMNS)]
            for row, part in zip(rows, parts, strict=True)
        )
        return [["Policy", *_COLUMNS.values()], *lines]

    return {"Without noise": table(rows), "With steering noise": table([r["noisy"] for r in rows])}


def _means(episodes: Sequence[Episode]) -> Record:
    scores = [episode.scores() for episode in episodes]
    return {key: fmean(own[key] for own in scores) for key in _COLUMNS}


def _cell(part: Record, key: str) -> str:
    each = [seed[key] for seed in part["seeds"]]
    return f"{part[key]:.2f}" + f" ({min(each):.2f}-{max(each):.2f})" * (len(each) > 1)
