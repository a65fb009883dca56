"""From a fit to a picture: values, classes, colours and shapes that every kind of map draws in the same way."""
