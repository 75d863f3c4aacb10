"""Ordinal items by full-information marginal maximum likelihood."""
