"""The published methods. Each is one module here, and one field of `Settings`.

A method sees the `ScreenedLight` and its own options, and nothing of the default estimator.
"""
