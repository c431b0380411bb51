"""Whether a forecast of rates can be believed. docs/results.md lists the rules.

`panel` arranges the fitted table, `outlook` reduces joint draws to what people publish, `rules` holds the thresholds,
`wording` makes sentences of what they find, and `judge` runs the steps.
"""
