"""Calibration curves: the file that holds one, and the fitting of one to reference readings."""
