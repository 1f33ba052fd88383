import json

import pytest
from compatibility.examples import RELEASES, VERSIONS, unpack


@pytest.fixture(params=VERSIONS)
def release(request):
    return request.param


@pytest.fixture
def examples(release, tmp_path, monkeypatch):
    """A fresh copy of what the release stored, as the working folder and with its cache."""
    folder = unpack(release, tmp_path.resolve())
    monkeypatch.chdir(folder)
    monkeypatch.setenv("SIMGEN_CACHE", str(folder / "cache"))
    return folder


@pytest.fixture
def expected(release):
    """What the release itself read from its examples."""
    return json.loads((RELEASES / release / "expected.json").read_text())


@pytest.fixture
def succeeds(cli):
    def succeeds(*arguments):
        said = cli(*arguments)
        assert said.status == 0, said.err
        return said

    return succeeds
