"""What a sensor is: its channels, their multiplexing, and its calibration curve."""
