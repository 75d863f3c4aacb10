"""The LISREL matrix language, which `parser` reads."""
