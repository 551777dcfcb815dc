"""Judge models: criteria, screening, and held-out errors over repeated splits."""
