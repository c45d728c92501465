"""NVIDIA cards: which there are, whether they can be trusted, and what their faults mean."""
