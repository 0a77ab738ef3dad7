"""Recordings exported as CSV: JSIS, PhasorPoint, SEL, micro-PMU, ALSETLab, and tables like them.

    layout         columns                                                     phasor      angles
    JSIS           rows of names, types (VPM, VPA, IPM, F), units and remarks  B1.VP       by the unit row
    PhasorPoint    ts,f,dfdt,v_NAME_m,v_NAME_a                                 v_NAME      radians
    SEL            Timestamp,VALPM:Magnitude,VALPM:Angle                       VALPM       degrees
    micro-PMU      an unnamed time, L1-Ang [Deg],L1-Mag [Vrms]                 L1          degrees
    ALSETLab       Timestamp,TermID,VoltageMag,VoltageAng                      Voltage     degrees
    openHistorian  CO_NORTH-BUS_V1_230:MAG, over a row of descriptions         BUS_V1_230  degrees

A `Status` that names no station applies to all that have none of their own. Terminals that share a file may
take turns or follow one another. A column with no heading is left out.
"""
