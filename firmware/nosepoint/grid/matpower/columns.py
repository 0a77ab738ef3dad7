"""The columns of MATPOWER's tables, under the names that case files use, counted from 0."""

from enum import IntEnum


class Bus(IntEnum):
    BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, VA, BASE_KV, ZONE, VMAX, VMIN = range(13)


class Gen(IntEnum):
    GEN_BUS, PG, QG, QMAX, QMIN, VG, MBASE, GEN_STATUS, PMAX, PMIN = range(10)


class Branch(IntEnum):
    F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A, RATE_B, RATE_C, TAP, SHIFT, BR_STATUS = range(11)


class DcLine(IntEnum):
    F_BUS, T_BUS, BR_STATUS, PF, PT, QF, QT = range(7)


DC_CONTROL_COLUMNS = [[7, 11, 12], [8, 13, 14]]  # at each end: the set point, Qmin and Qmax
DC_LOSS_COLUMNS = slice(15, 17)  # LOSS0 and LOSS1, which a short table leaves out
