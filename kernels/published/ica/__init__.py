"""Blind source separation: WO 03/039340."""
