"""The estimators. ``protocol`` says what a model is, and ``registry`` lists them."""
