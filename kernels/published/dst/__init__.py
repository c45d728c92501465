"""The saturation transform of WO 2006/016948."""
