"""Which patterns of coupling recur, and are they more than static coupling? Start at `clustering.py`."""
