"""Sizes above which input is rejected. Each is far above real use."""

FILE_BYTES = 512 * 2**20
"""The maximum size of an input file, in bytes."""
TOML_BYTES = 32 * 2**20
WORKBOOK_UNPACKED_BYTES = 512 * 2**20
TABLE_ROWS = 2_000_000
TABLE_COLUMNS = 100_000
TABLE_CELLS = 50_000_000
SHEET_CELLS = 10_000_000
XML_ELEMENTS = 4_000_000
NESTING = 64
STORIES = 300
INVENTORY_ITEMS = 200_000
BLOCKS = 1_000_000
REALIZATIONS = 100_000_000
STORED_VALUES = 200_000_000
"""The maximum number of values that a result may hold in memory."""
INTENSITIES = 1_000
RECORD_STEPS = 5_000_000
"""The maximum number of samples in a record."""
ANALYSES = 10_000_000
"""The maximum number of structural analyses in a study."""
INDEX_BUILDINGS = 100_000
"""The maximum number of index buildings in a class."""
GRID_CELLS = 10_000
TRIALS = 10_000_000
