import json
from dataclasses import dataclass

import pytest

from drssd.cli import main


@dataclass(frozen=True)
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def run(address, capsys, monkeypatch):
    """Runs `drssd` in this process against the shared server."""
    monkeypatch.setenv("DRSSD_SERVER", address)
    monkeypatch.setenv("DRSSD_DEBUG", "1")
    for name in "DRSSD_TOKEN", "FORCE_COLOR":
        monkeypatch.delenv(name, raising=False)

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return Outcome(ended.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def write(tmp_path):
    def write(name, text, encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write
