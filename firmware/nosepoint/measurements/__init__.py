"""A snapshot in the network's terms: the channel map, and what the raw phasors show by themselves."""
