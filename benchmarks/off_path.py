"""Keeps a released command working. It is now `simgen.benchmarks.fidelity.off_path`."""

import runpy

if __name__ == "__main__":
    runpy.run_module("simgen.benchmarks.fidelity.off_path", run_name="__main__")
