"""The passes that every frame makes over its channels and rows: their signatures and NumPy references."""
