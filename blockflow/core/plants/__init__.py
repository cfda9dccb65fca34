"""Plants whose equations are known, and the models that controllers and estimators make of them."""
