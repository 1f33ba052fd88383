"""A rare event at many speeds and distances, against a policy that brakes (after LiDARsim)."""

from itertools import product
from pathlib import Path

from matplotlib.figure import Figure

from simgen import progress
from simgen.errors import RecipeError
from simgen.loop.course import Course
from simgen.loop.env import DriveEnv
from simgen.loop.scenes import chosen, drivable
from simgen.pipeline.job import Job
from simgen.recipe.drive import BrakingGrid
from simgen.scenario.script import front_m
from simgen.sources.selection import Selection

from ..text import Table
from . import policies
from .episodes import driven
from .pictures import draw_stops
from .report import Record, Report

_LEGEND = (
    "Each cell has the room that was left on stopping, or the speed of the collision. The distance "
    "is from the ego's front to the object's first place when it sets off."
)


class Braking:
    def __init__(self, job: Job, sweep: BrakingGrid) -> None:
        self._job, self._sweep = job, sweep
        self._selections = drivable(
            job.recipe, chosen(job.recipe, job.selections, job.recipe.drive.scenes)
        )
        _check_run_up(job, self._selections, max(sweep.trigger_m))

    def run(self, root: Path) -> Report:
        cases, tables, sweep = list[Record](), {}, self._sweep
        figure = Figure(figsize=(12, 3.4 * len(self._selections)), layout="constrained")
        panels = figure.subfigures(len(self._selections), squeeze=False).ravel()
        grid = list(product(sweep.speed_m_s, sweep.trigger_m))
        for selection, panel in zip(self._selections, panels, strict=True):
            env = DriveEnv(Course(self._job.recipe, self._job.simulation, selection))
            name = env.course.name + " (synthetic)" * selection.log.synthetic
            counted = progress.counted(grid, f"Driving {env.course.name}", len(grid))
            own = [case(env, self._job.recipe.seed, *pair) for pair in counted]
            cases += own
            tables[name] = _table(own, sweep)
            draw_stops(panel, name, own)
        stopped = sum(each["outcome"] == "stopped" for each in cases)
        crashed = sum(each["outcome"] == "collision" for each in cases)
        row = {
            "name": "braking",
            "stopped": stopped / len(cases),
            "collisions": crashed / len(cases),
        }
        synthetic = any(selection.log.synthetic for selection in self._selections)
        verdict = f"Of {len(cases)} cases, it stops in time in {stopped} and collides in {crashed}."
        results = {"rows": [row], "synthetic": synthetic, "cases": cases}
        return Report(results, tables, [verdict, _LEGEND], figure)


def case(env: DriveEnv, seed: int, speed_m_s: float, trigger_m: float) -> Record:
    """Until the ego stands or the episode ends. Gaps are to the nearest object with a trigger."""
    options, seen_m, trace = {"speed_m_s": speed_m_s, "trigger_m": trigger_m}, None, []
    for observation, info in driven(env, policies.braking(), seed, options):
        gaps_m = env.gaps_m()
        event = min(gaps_m, key=gaps_m.__getitem__)
        trace.append((round(gaps_m[event], 2), round(observation["speed_m_s"].item(), 2)))
        if seen_m is None and event in info["seen"]:
            seen_m = gaps_m[event]
        if not observation["speed_m_s"].item():
            break
    outcome = info["end"] or ("stopped" if event in info["triggered"] else "stopped_early")
    return options | {
        "scene": env.course.name,
        "outcome": outcome,
        "hit": info["hit"],
        "gap_m": trace[-1][0],
        "last_speed_m_s": trace[-1][1],
        "first_seen_m": seen_m,
        "trace": trace,
    }


def _check_run_up(job: Job, selections: list[Selection], trigger_m: float) -> None:
    """An object that set off at the start would be nearer than its column says."""
    first_m = min(i.track[0].along_m for i in job.recipe.objects.insert if i.trigger_m is not None)
    room_m = first_m - max(front_m(selection.log.rig) for selection in selections)
    if trigger_m > room_m:
        raise RecipeError(
            "drive.sweep.trigger_m",
            f"has {trigger_m:g} m, but the ego starts only {room_m:.1f} m "
            "short of the object. Lower it, or raise the `along_m` of the object's `track`.",
        )


def _table(cases: list[Record], sweep: BrakingGrid) -> Table:
    cells = {(each["speed_m_s"], each["trigger_m"]): _cell(each) for each in cases}
    lines = (
        [f"{speed_m_s:g} m/s", *(cells[speed_m_s, trigger_m] for trigger_m in sweep.trigger_m)]
        for speed_m_s in sweep.speed_m_s
    )
    return [["Speed", *(f"{trigger_m:g} m" for trigger_m in sweep.trigger_m)], *lines]


def _cell(case: Record) -> str:
    told = {
        "stopped": f"stops, {case['gap_m']:.1f} m",
        "collision": f"HITS, {case['last_speed_m_s']:.1f} m/s",
        "arrived": "passes",
    }
    return told.get(case["outcome"]) or case["outcome"].replace("_", " ")
