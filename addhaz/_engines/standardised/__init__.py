"""The mean of many rows' fitted curves, the area under it, and the influences on both."""
