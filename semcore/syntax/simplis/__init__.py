"""SIMPLIS: `parser` reads it, and `writer` writes it."""
