"""What follows from any result: standardizing, effects, residuals, score tests, comparison and resampling."""
