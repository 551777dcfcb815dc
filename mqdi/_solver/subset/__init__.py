"""Only for the pickles of release 0.1.0, which name this path. The search is `mqdi._selection`."""
