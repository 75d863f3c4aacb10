"""PRELIS, which `parser` reads into steps. `api.prelis` runs them."""
