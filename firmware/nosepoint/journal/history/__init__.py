"""The margins, trust, state, transfers and PMU availability, kept for years in bounded space.

line of each frame --(interval.py)--> writer.py --> store.py --> history.sqlite --> reader.py
"""
