"""Multiple-quantile data integration: exact penalised quantile regression."""
