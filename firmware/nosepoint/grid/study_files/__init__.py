"""The files beside a case that say what to study: PSS/E's .con, .sub and .mon, and MATPOWER's tables."""
