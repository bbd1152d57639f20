"""Corrections for many tests. They take any statistic under any null."""
