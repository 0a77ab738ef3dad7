"""What the estimator's unknowns x imply: the outputs M x, and each terminal's voltage and power."""

from typing import Annotated, NamedTuple

import numpy as np
from scipy import sparse

from nosepoint_kernels.frame.passes import FramePass
from nosepoint_kernels.frame.residuals import OutputPhasors, TerminalFloats, TerminalIntegers, TerminalPhasors
from nosepoint_kernels.problem import Complexes, Integers


class Model(NamedTuple):
    row_end: Annotated[Integers, "output"]  # among the entries of M
    column: Annotated[Integers, "entry"]
    coefficient: Annotated[Complexes, "entry"]
    voltage: TerminalIntegers  # its unknown
    first_current: int  # the output that is the first terminal's current
    unknown_count: int


class Implied(NamedTuple):
    outputs: OutputPhasors
    voltage_pu: TerminalPhasors
    magnitude_pu: TerminalFloats
    power_pu: TerminalPhasors


def find_outputs(model: Model, unknowns: Annotated[Complexes, "unknown"]) -> Implied:
    entries = model.coefficient, model.column, np.append(0, model.row_end)
    outputs = sparse.csr_array(entries, (len(model.row_end), model.unknown_count)) @ unknowns
    voltage = unknowns[model.voltage]
    current = outputs[model.first_current :][: len(voltage)]
    return Implied(outputs, voltage, np.abs(voltage), voltage * current.conj())


FIND_OUTPUTS = FramePass(find_outputs)
