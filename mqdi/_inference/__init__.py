"""Standard errors, intervals and tests for the unpenalised refit of a selected model."""
