"""Keeps a released command working. It is now `simgen.benchmarks.fidelity.weak_labels`."""

import runpy

if __name__ == "__main__":
    runpy.run_module("simgen.benchmarks.fidelity.weak_labels", run_name="__main__")
