"""Where the optimizer starts: values from the data, other signs, rival solutions, and TSLS for loops."""
