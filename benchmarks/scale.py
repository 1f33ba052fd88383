"""Keeps a released command working. It is now `simgen.benchmarks.performance.scale`."""

import runpy

if __name__ == "__main__":
    runpy.run_module("simgen.benchmarks.performance.scale", run_name="__main__")
