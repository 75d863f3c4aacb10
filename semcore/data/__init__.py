"""Checked samples, from frames and moments. `files` does the reading and writing."""
