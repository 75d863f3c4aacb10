"""Products of latent variables: LMS, the corrected method of moments, product indicators, and scores."""
