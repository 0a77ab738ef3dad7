"""Setting a site up: a first site file from the data, and the check of its wiring."""
