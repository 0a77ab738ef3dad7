"""The bits of a station's STAT word that we set or watch. `pdc.quality` judges the whole word."""

DATA_INVALID = 0x8000  # also a concentrator's mark on a PMU that did not report
PMU_ERROR = 0x4000
SYNC_LOST = 0x2000
SORTED_BY_ARRIVAL = 0x1000
CONFIGURATION_CHANGE = 0x0400
DATA_MODIFIED = 0x0200  # by a concentrator, as when it fills a gap or converts the rate

CLOCK_OVER_10_US = 6  # the first such code of the time quality in FRACSEC
