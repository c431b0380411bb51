"""Reading tables, registry downloads, neighbourhood graphs and model files from local disk."""
