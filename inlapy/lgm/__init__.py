"""A formula and a table to the one numeric model that every engine takes."""
