"""Ordinal regression of surveyed damage states on the intensity."""
