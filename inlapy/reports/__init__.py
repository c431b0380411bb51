"""Pages that open offline: a fit's report, a batch's index, and a fit in a notebook."""
