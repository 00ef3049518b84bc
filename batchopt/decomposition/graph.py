"""Running a CasADi expression on another kind of number, such as an interval."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import casadi as ca

_NAMES = {getattr(ca, name): name[3:].lower() for name in dir(ca) if name.startswith("OP_")}


class ExpressionGraph:
    """The elementary operations that lead from the SX `symbols` to the SX `outputs`."""

    def __init__(self, symbols: ca.SX, outputs: ca.SX) -> None:
        function = ca.Function("graph", [symbols], [ca.densify(outputs)])
        self._outputs = outputs.numel()
        self._steps = []
        for k in range(function.n_instructions()):
            name = _NAMES[function.instruction_id(k)]
            reads = function.instruction_constant(k) if name == "const" else function.instruction_input(k)
            self._steps.append((name, reads, function.instruction_output(k)))

    def __len__(self) -> int:
        return len(self._steps)

    @property
    def operations(self) -> set[str]:
        """CasADi's names for the operations in use, such as "add" and "exp", with "const"."""
        return {name for name, _, _ in self._steps} - {"input", "output"}

    def run(self, inputs: Sequence[Any], operations: Mapping[str, Callable[..., Any]]) -> list[Any]:
        work: dict[int, Any] = {}
        outputs: list[Any] = [None] * self._outputs
        for name, reads, writes in self._steps:
            if name == "output":
                outputs[writes[1]] = work[reads[0]]
            elif name == "input":
                work[writes[0]] = inputs[reads[1]]
            elif name == "const":
                work[writes[0]] = operations[name](reads)
            elif name == "call":  # one value stands for all that it returns
                work |= dict.fromkeys(writes, operations[name]())
            else:
                work[writes[0]] = operations[name](*(work[place] for place in reads))
        return outputs
