"""R's fits: quantreg and rqPen as estimators, and as a check of ours."""
