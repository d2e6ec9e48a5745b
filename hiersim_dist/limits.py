"""The largest inputs that hiersim accepts. Beyond them it refuses at once."""

TABLE_BYTES = 4 << 30
WORKBOOK_BYTES = 2 << 30  # once unzipped
YAML_BYTES = 32 << 20
YAML_VALUES = 2_000_000  # once aliases are expanded
XML_DEPTH = 32
XML_ELEMENTS = 200_000  # of one trade or netting set
XML_TEXT = 1 << 20  # characters of one element
TRADES = 20_000_000
CLIENTS = 100_000
CURRENCIES = 200
STEPS = 10_000
YEARS = 100
PERIODS = 5_300  # of one leg: weekly for a century
PATHS = 2**32 - 1  # a path's index is one word of the random counter
DRAWS = 2**20
AMOUNT = 1e15  # squares of sums of these stay within float64, and the sums within float32
