import ctypes
import os

import pytest

from batchopt.numerics.quiet import dropping_lines


@pytest.mark.skipif(os.name != "posix", reason="output is diverted only there")
def test_only_the_stray_lines_are_dropped(capfd):
    with pytest.raises(ZeroDivisionError), dropping_lines(b"Stray"), dropping_lines(b"Stray"):
        ctypes.CDLL(None).puts(b"Stray line")
        ctypes.CDLL(None).puts(b"kept")
        raise ZeroDivisionError
    os.write(1, b"Stray, but later\n")
    assert capfd.readouterr().out == "kept\nStray, but later\n"
