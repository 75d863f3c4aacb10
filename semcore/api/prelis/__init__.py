"""Running the steps of a PRELIS file."""
