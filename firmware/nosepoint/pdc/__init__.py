"""The phasor data concentrator: time alignment and data quality."""
