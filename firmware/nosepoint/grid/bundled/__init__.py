"""The standard test systems. Each file is a run of `[table]` headings over CSV, and credits its origin."""

from importlib.resources import files

import numpy as np

from nosepoint.arrays import FloatArray
from nosepoint.grid.matpower.columns import Branch, Bus, Gen
from nosepoint.grid.matpower.tables import CaseTables

BUNDLED_CASES = ("case9", "case14", "case_ieee30", "case39", "case57", "case118", "case300")

_BASE_MVA = 100.0
# Each table's MATPOWER name and width, and the columns that it fills, in the order of the file.
_TABLES: dict[str, tuple[str, int, list[int]]] = {
    "buses": ("bus", len(Bus), [Bus.BUS_I, Bus.BUS_TYPE, Bus.BASE_KV, Bus.VM, Bus.VA, Bus.VMIN, Bus.VMAX,
                                Bus.PD, Bus.QD, Bus.GS, Bus.BS, Bus.BUS_AREA, Bus.ZONE]),
    "generators": ("gen", len(Gen), [Gen.GEN_BUS, Gen.GEN_STATUS, Gen.VG, Gen.PG, Gen.PMAX,
                                     Gen.QG, Gen.QMIN, Gen.QMAX]),
    "branches": ("branch", len(Branch), [Branch.F_BUS, Branch.T_BUS, Branch.BR_STATUS, Branch.BR_R,
                                         Branch.BR_X, Branch.BR_B, Branch.TAP, Branch.SHIFT,
                                         Branch.RATE_A, Branch.RATE_B]),
}  # fmt: skip


def bundled_tables(name: str) -> CaseTables:
    text = (files(__name__) / f"{name}.txt").read_text("utf-8")
    fields: dict[str, FloatArray] = {"baseMVA": np.array([[_BASE_MVA]])}
    for section in text.split("\n[")[1:]:
        heading, _, *rows = section.splitlines()
        table, width, columns = _TABLES[heading.rstrip("]")]
        fields[table] = np.zeros((len(rows), width))
        values = np.loadtxt(rows, delimiter=",", ndmin=2)
        fields[table][:, columns[: values.shape[1]]] = values  # a case with no ratings leaves those out
    fields["gen"][:, Gen.MBASE] = _BASE_MVA
    return CaseTables(name, fields)
