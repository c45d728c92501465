"""The outline and the shape of each beat."""
