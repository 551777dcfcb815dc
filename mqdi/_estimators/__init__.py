"""Thin scikit-learn classes over the input layer and the solver."""
