"""From long tables to one tidy table of deaths and exposure."""
