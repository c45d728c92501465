"""The maths of the published methods."""
