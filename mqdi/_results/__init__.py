"""Solutions with their labels: coefficients, predictions, frames and printed summaries."""
