"""PSS/E RAW files, versions 30 to 36.

    load            constant power, current and impedance parts; a negative YQ draws reactive power;
                    distributed generation is a fixed injection; SCALE is ignored
    generator       regulates IREG, shared by RMPCT; WMOD 2 and 3 take their limits from WPF; ignored on a
                    type 1 bus
    switched shunt  MODSW 1 is a bank, with its steps in the order given. MODSW 2 is an SVC, which with a dead
                    band stays at BINIT until the voltage falls to VSWLO. Any other stays at BINIT
    branch, switch  a π section with its end shunts
    transformer     any CW, CZ and CM; correction tables go by winding, whatever ZCOD says. Three windings are
                    three branches, and STAT 2, 3 and 4 take out windings 2, 3 and 1
    FACTS           a STATCOM of SHMX. The series side is a fixed flow (modes 1, 5, 7), a bypass (2), an
                    impedance (3) or a fixed ratio (4, 6, 8)
    VSC             a fixed active power. In mode 1 it regulates, within MAXQ, MINQ, SMAX and IMAX
    other DC, induction machine
                    the injection that solved voltages show. Else it is estimated, with a note: by the
                    converter equations for two terminals, and with Q = P/2 for the rest
    substation      open switches part a bus into sections
    ignored         area, zone, owner, transfer, multi-section line, GNE, voltage droop, system-wide data

If line 1 has no version, the comment there gives it, or else the fields of the first bus (30 to 33).
"""
