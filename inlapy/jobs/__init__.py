"""A fit as a model file or the command line describes it: from files to a folder of results."""
