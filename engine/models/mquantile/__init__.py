"""M-quantile models, which read a robust regression at each area's own quantile."""
