"""What all estimators share: implied moments, starts, the search for a minimum, identification, and `Result`."""
