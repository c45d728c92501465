"""What studies and calibration share: subjects' tables, and intervals over subjects."""
