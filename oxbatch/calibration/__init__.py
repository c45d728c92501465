"""Fit a calibration curve to reference readings, validate it on others, and export it."""
