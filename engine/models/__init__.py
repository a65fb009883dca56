"""One file an estimator; the table module lists them."""
