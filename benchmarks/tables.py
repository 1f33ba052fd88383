"""Keeps a released command working. It is now `simgen.benchmarks.performance.tables`."""

import runpy

if __name__ == "__main__":
    runpy.run_module("simgen.benchmarks.performance.tables", run_name="__main__")
