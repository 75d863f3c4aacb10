"""Bayesian path analysis by Gibbs sampling (Lenk 2000)."""
