def pytest_make_parametrize_id(val, argname):
    """A file's bytes make a poor name. Archives hold the time, so parallel workers would disagree on their tests."""
    return argname if isinstance(val, bytes) else None
