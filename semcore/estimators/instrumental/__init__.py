"""Two-stage least squares and instrumental variables, equation by equation."""
