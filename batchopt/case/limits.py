"""The stated limits on input, each well above real use."""

FILE_BYTES = 20_000_000
UNITS = 2000
PRODUCTS = 200
TASKS = 100
PROFILE_STEPS = 500
BATCHES = 200_000
INCLUDE_DEPTH = 8
NESTING = 40
