"""Arrays in, arrays out: Huber fits, local fits, mixed models and splines."""
