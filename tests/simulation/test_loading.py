"""A generated log as a writer meets it."""

import numpy as np

from simgen.converters.nuscenes.writer import NuScenesWriter


def test_each_frame_gives_its_own_scan_in_any_order(run, monkeypatch):
    write, loaded = NuScenesWriter.write, []

    def shuffling(self, index, log):
        loaded.extend((n, log.frames[n].scan()) for n in (3, 0, 0, 2, 1, 3))
        assert log.frames[1].scan(labels=False).label is None
        return write(self, index, log)

    in_order = run(samples=4)
    monkeypatch.setattr(NuScenesWriter, "write", shuffling)
    assert run(samples=4).scans_and_labels() == in_order.scans_and_labels()
    frames = in_order.log().frames
    for number, scan in loaded:
        written = frames[number].scan()
        np.testing.assert_allclose(
            np.sort(scan.points_m, 0), np.sort(written.points_m, 0), atol=1e-4
        )
