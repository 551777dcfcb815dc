"""How rare a score statistic is: for normal predictors, over shuffles, and over random signs."""
