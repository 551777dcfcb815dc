"""For each selected term, the terms that could be its true source."""
