"""What the tests of the commands share."""

import pytest

from batchopt.cli import main


@pytest.fixture
def run(capsys, monkeypatch):
    monkeypatch.delenv("BATCHOPT_TRACEBACK", raising=False)

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return ended.value.code, *capsys.readouterr()

    return run
