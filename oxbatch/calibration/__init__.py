"""Fit a calibration curve to reference readings, and measure its accuracy."""
