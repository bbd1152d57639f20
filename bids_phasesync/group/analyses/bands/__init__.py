"""Synchrony in several frequency bands, singly and together."""
