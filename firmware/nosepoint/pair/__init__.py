"""A redundant pair: the link between two appliances, and what each makes of the other."""
