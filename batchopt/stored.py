"""Reading the result.json of any command back."""

from pathlib import Path
from typing import Any

from batchopt.case.reading.text import read_keys
from batchopt.errors import InputError
from batchopt.results.outcome import FORMAT
from batchopt.results.result import Result


def load_result(path: str | Path) -> Any:
    """Read a result.json, or the one in a folder, back into what `optimise`, `size` or `synthesise` gave."""
    file = Path(path) / "result.json" if Path(path).is_dir() else Path(path)
    keys = read_keys(file)[0]
    if keys.get("format") != FORMAT:
        message = f"its format is {keys.get('format')!r}, and this batchopt reads {FORMAT}"
        raise InputError.at(str(file), message)
    if "synthesis" in keys:
        from batchopt.synthesis import SynthesisResult

        return SynthesisResult.load(file)
    if keys.get("command") == "size":
        from batchopt.sizing import Sizing

        return Sizing.load(file)
    try:
        return Result.from_dict(keys)
    except (KeyError, TypeError, AttributeError, IndexError) as error:
        message = f"is not a whole result ({type(error).__name__}: {error}); give one that batchopt wrote"
        raise InputError.at(str(file), message) from None
