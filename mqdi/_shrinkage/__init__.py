"""Empirical Bayes shrinkage across experiments and levels; see docs/explanation/shrinkage.md."""
