"""Short drives with a coarse sensor. Those that need a fit share one."""

FRONT_M = 0.94 + 0.3 + 4.9 / 2  # from the demo's rear axle to its front
LENGTH_M = 30.0  # about: eleven frames at 6 m/s
NO_TRAFFIC = [{"moving": True}, {"moving": False}]
CROSSING = {
    "class": "pedestrian",
    "from": "procedural",
    "trigger_m": 12,
    "track": [{"along_m": 26, "left_m": -3}, {"along_m": 26, "left_m": 0, "time_s": 1}],
}


def short_drive(world="exact", scenes=("street-0",), last=10, drive=None, **keys):
    return {
        "sources": [{"path": "demo", "scenes": scenes, "frames": {"last": last}, "labelled": 0}],
        "reconstruction": {"quality": "draft", "refine_poses": False},
        "sensor": {"lidar": {"elevations_deg": [-15, -10, -7, -5, -3, -1, 2], "columns": 720}},
        "raydrop": {"model": "field"},
        "drive": {"world": world} | (drive or {}),
    } | keys
