"""The stored formats of a fit, with one reader for each. docs/stored-formats.md describes them."""
