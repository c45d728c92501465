"""The pulse stack of WO 2010/001245.

Each cut depends on the one before, so it runs on the host, on one unbroken run at a time.
"""
