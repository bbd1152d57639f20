"""Resting dynamics: each run's measures, beside their stationary surrogates."""
