"""All that the ego can see and run into during one episode."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from simgen.actors.track import footprints
from simgen.arrays import Floats, Ints
from simgen.log.footprint import Footprints
from simgen.log.poses import Trajectory
from simgen.loop.course import Course
from simgen.render.scene import IdealScan, Scene
from simgen.simulation.edits import EditedBlock
from simgen.world.ground import CELL_M

SCENERY = "scenery"
_FINE_M = 0.1
_STEPS_AHEAD = 100  # for which the objects' poses are worked out at once


class Traffic:
    """Objects keep to their tracks whatever the ego does, except that it sets off triggers."""

    def __init__(
        self, course: Course, times_s: Floats, rng: np.random.Generator, trigger_m: float | None
    ) -> None:
        plan = course.plan(rng)
        self._course, self._times_s = course, times_s
        self._inserted = {actor.track.id: actor for actor in plan.inserted}
        self.triggered: tuple[str, ...] = ()
        self._scripts = {
            name: script if trigger_m is None else replace(script, trigger_m=trigger_m)
            for name, script in plan.scripts.items()
            if script.trigger_m is not None
        }
        for name in self._scripts:
            self._start(name, np.inf)
        self._edited: EditedBlock | None = None
        self._first = self._step = 0

    def advance(self, step: int, along_m: float) -> None:
        edited, rig, self._step = self._course.block(along_m), self._course.rig, step
        waiting = (name for name in self._scripts if name not in self.triggered)
        cued = tuple(name for name in waiting if along_m >= self._scripts[name].cue_m(rig))
        for name in cued:
            self._start(name, self._times_s[step])
        self.triggered += cued
        if cued or edited is not self._edited or step == self._first + _STEPS_AHEAD:
            self._edited, self._first, self._ground = edited, step, edited.roads.ground
            self._actors = [*edited.actors, *self._inserted.values()]
            times_s = self._times_s[step : step + _STEPS_AHEAD]
            self._scene = Scene(
                edited.background, self._actors, self._course.lidar, times_s, step, edited.detail
            )
            self._outlines = footprints([actor.track for actor in self._actors], times_s)

    def cast(self, path: Trajectory) -> IdealScan:
        now = self._step - self._first
        return self._scene.cast(path, range(now, now + 1))[0]

    def ids(self, numbers: Ints) -> tuple[str, ...]:
        """Of the actors with these numbers."""
        return tuple(self._actors[n].track.id for n in np.unique(numbers[numbers >= 0]))

    def hit_by(self, ego: Footprints) -> str | None:
        """The id of an object that this outline touches, or `SCENERY`."""
        every, now = self._outlines, self._step - self._first
        others = Footprints(every.centre_m[:, now], every.yaw_rad[:, now], every.half_m[:, 0])
        if touched := self.ids(np.flatnonzero(ego.overlap(others))):
            return touched[0]
        cells = self._ground.cells(ego.points_m(CELL_M / 2))
        return SCENERY if self._ground.obstacle[cells].any() else None

    def gaps_m(self, ego: Footprints) -> dict[str, float]:
        """To each object that has a trigger."""
        tree, gaps_m = cKDTree(ego.points_m(_FINE_M)), {}
        for name in self._scripts:
            outline = footprints([self._inserted[name].track], self._times_s[[self._step]])
            gaps_m[name] = float(tree.query(outline.points_m(_FINE_M))[0].min())
        return gaps_m

    def _start(self, name: str, start_s: float) -> None:
        track = self._scripts[name].track(start_s)
        self._inserted[name] = replace(self._inserted[name], track=track)
