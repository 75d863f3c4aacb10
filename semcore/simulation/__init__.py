"""Populations, synthetic samples from them, and statistical power."""
