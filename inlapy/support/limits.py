"""Sizes past which input is refused at once. Each lies well above real use."""

MAX_FILE_BYTES = 2 * 1024**3
MAX_ROWS = 20_000_000
MAX_LEVELS = 5_000_000
MAX_FORMULA_LENGTH = 20_000
MAX_FORMULA_NESTING = 30
