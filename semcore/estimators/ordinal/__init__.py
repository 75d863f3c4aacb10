"""Ordinal items by least squares on thresholds and polychoric correlations: WLSMV and its kin."""
