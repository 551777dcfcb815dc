"""Search over subsets of predictors, by rank scores or by the MQBIC."""
