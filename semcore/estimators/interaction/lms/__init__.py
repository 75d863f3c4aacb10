"""interaction="lms": full maximum likelihood for normal predictors and errors."""
