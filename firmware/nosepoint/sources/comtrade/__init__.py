"""IEEE C37.111 (COMTRADE) recordings that hold phasors as pairs of analog channels."""
