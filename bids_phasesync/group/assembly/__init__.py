"""Putting runs together: who is in a group, on which time axis, and with which phases."""
