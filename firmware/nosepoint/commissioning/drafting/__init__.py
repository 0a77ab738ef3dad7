"""A first site file, guessed from the names in the data and from the values themselves."""
