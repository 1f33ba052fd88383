"""What simgen adds to mmdet3d. Name this module in a config's `custom_imports`."""

from importlib import import_module

from .. import ops

ops.install()  # first, since importing mmdet3d's models looks the operators up
for _name in ("data", "hooks", "muon", "paste", "rangenet"):
    import_module(f"{__name__}.{_name}")
