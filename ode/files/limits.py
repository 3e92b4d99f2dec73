"""How large a data file may be. The table in docs/scenario.md repeats these."""

MEGABYTE = 1_000_000
MAX_DATA_BYTES = 128 * MEGABYTE
MAX_LINE_CHARACTERS = 1_000_000
MAX_COLUMNS = 50_000
MAX_ROWS = 5_000_000
MAX_CELLS = 20_000_000  # in a table that is held whole
# These are Excel's own.
MAX_SHEET_COLUMNS = 16_384
MAX_SHEET_ROWS = 1_048_576
