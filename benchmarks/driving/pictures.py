"""The drives in one scene, drawn on a panel of the report's figure."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from simgen.arrays import Floats
from simgen.log.poses import invert
from simgen.loop.course import Course
from simgen.loop.env import LEEWAY_M

from .report import Record
from .scores import Episode

_COLOURS = {
    "oracle": "0.3",
    "straight": "tab:purple",
    "recorded": "tab:orange",
    "lateral": "tab:blue",
}
_OUTCOMES = {"stopped": "tab:blue", "collision": "tab:red"}


def draw_paths(panel: SubFigure, course: Course, episodes: Sequence[Episode]) -> None:
    """From above, and as offsets from the route. A cross ends a drive that did not arrive."""
    above, aside = panel.subplots(1, 2)
    route, world_from_source = course.route, invert(course.source_from_world)
    route_m = route.at(np.linspace(0, route.length_m, 200), 0.0)[0]
    heading = np.exp(1j * np.angle((route_m[-1] - route_m[0]) @ [1, 1j]))

    def level_m(places_m: Floats) -> tuple[Floats, Floats]:
        """So that the route runs from left to right."""
        turned_m = (places_m - route_m[0]) @ [1, 1j] / heading
        return turned_m.real, turned_m.imag

    ground = course.block(0.0).roads.ground
    above.plot(*level_m(route_m), color="0.85", linewidth=7)
    aside.axhspan(-LEEWAY_M, LEEWAY_M, color="0.85", label="on lane")
    for episode in sorted(episodes, key=lambda episode: list(_COLOURS).index(episode.name)):
        poses = world_from_source @ [state["world_from_ego"] for state in episode.states]
        offsets_m = np.array([(state["along_m"], state["left_m"]) for state in episode.states])
        _draw_drive(above, *level_m(poses[:, :2, 3]), episode)
        _draw_drive(aside, offsets_m[:, 0], offsets_m[:, 1], episode)
    low_m, high_m = above.get_ylim()
    above.set(xlim=above.get_xlim(), ylim=(low_m - 12, high_m + 12))
    above.scatter(*level_m(ground.centres_m(ground.obstacle)[:, :2]), 0.2, "0.6", zorder=0)
    above.set(title=course.name, xlabel="m", aspect="equal")
    aside.set(xlabel="Along the route (m)", ylabel="Left of it (m)", ylim=(-4, 4))
    handles, labels = aside.get_legend_handles_labels()
    legend = dict(zip(labels, handles, strict=True))
    aside.legend(
        legend.values(), legend, fontsize="x-small", loc="upper left", bbox_to_anchor=(1, 1)
    )


def draw_stops(panel: SubFigure, title: str, cases: Sequence[Record]) -> None:
    """Speed against the room that is left, for each trigger's distance."""
    triggers_m = sorted({case["trigger_m"] for case in cases})
    plots = panel.subplots(1, len(triggers_m), sharey=True, squeeze=False).ravel()
    for case in cases:
        axes, colour = (
            plots[triggers_m.index(case["trigger_m"])],
            _OUTCOMES.get(case["outcome"], "0.5"),
        )
        marker = "x" if case["outcome"] == "collision" else "o"
        axes.plot(*zip(*case["trace"], strict=True), color=colour, marker=marker, markevery=[-1])
        axes.set(title=f"Sets off at {case['trigger_m']:g} m", xlim=(triggers_m[-1] + 2, -2))
    plots[0].set(ylabel="Speed (m/s)")
    panel.supxlabel(f"{title}: distance to the object (m)", fontsize="medium")


def _draw_drive(axes: Axes, x_m: Floats, y_m: Floats, episode: Episode) -> None:
    axes.plot(
        x_m,
        y_m,
        color=_COLOURS[episode.name],
        linestyle=":" if episode.noisy else "-",
        linewidth=1,
        marker="" if episode.states[-1]["end"] == "arrived" else "x",
        markevery=[-1],
        label=episode.name + ", noisy" * episode.noisy,
    )
