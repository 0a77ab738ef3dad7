"""The state of the grid, from its measurements.

One weighted least-squares problem (measurement_model.py, linearisation.py) costs one sparse solve on an
ordinary frame. tracker.py decides when more is needed, and reading.py turns the fit into an operating point:

- Angles are turned so that the slack has its angle in the case. Loads are referred to 1 pu.
- A regulating plant's set point is the estimated voltage of the bus that it regulates. At a limit it is the
  last voltage that the plant was seen to hold outside a jump, or else the case's.
- A plant that is not metered apart from a load is also at its limit once its voltage is 0.04 pu low, if its
  reserve is less than that load. It goes to its lower limit, which adds reserve, only when 0.01 pu high.
"""
