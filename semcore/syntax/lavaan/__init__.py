"""lavaan syntax: `statements` reads the text, `parser` adds the defaults, and `writer` writes it."""
