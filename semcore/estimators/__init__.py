"""One folder for each family of estimators. `registry` lists those that `fit` can choose."""
