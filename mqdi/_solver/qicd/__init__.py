"""The paper's own solver: Peng and Wang's (2015) coordinate descent by weighted medians."""
