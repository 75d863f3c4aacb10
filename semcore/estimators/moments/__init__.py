"""Continuous variables by their means and covariances: ML, FIML, GLS, ULS, DWLS and WLS, plain or robust."""
