"""`recover`: whether the estimators find a known truth."""
