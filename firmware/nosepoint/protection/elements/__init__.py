"""The scheme's elements. Each has a pickup and a dropout, and logic.py joins them."""
