"""The public entry to each use: it gets the use's result, and has `reports` draw it.

`calibration`, `studies` and `ward` know nothing of pages, and `reports` starts no work.
"""
