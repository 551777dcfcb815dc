"""Choose terms by rank-score tests or by the MQBIC, and say how strong the evidence is."""
