"""One reader a format. Each gives a `Table`, and imports its library only when it is used."""
