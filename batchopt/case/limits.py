"""The stated limits on input, each well above real use. The reference page lists them from here."""

FILE_BYTES = 20_000_000  # bytes in one file
UNPACKED_BYTES = 100_000_000  # bytes in a workbook once it is unpacked
TABLE_ROWS = 50_000  # rows of a table
TABLE_COLUMNS = 500  # columns of a table
UNITS = 2000  # units in a plant
COMPONENTS = 500  # components in a case
PRODUCTS = 200  # products in a case
TASKS = 100  # tasks in a recipe
PROFILE_STEPS = 500  # steps in a profile
BATCHES = 200_000  # batches in a schedule
CONSTANTS = 50  # constants in a fit
RUNS = 2000  # runs in a fit
RUN_TIMES = 2000  # times in one run of a fit, or in a simulation
FORMULA_LENGTH = 2000  # characters in a formula
FORMULA_DEPTH = 50  # levels of nesting in a formula
QUANTITY_LENGTH = 120  # characters in a quantity
NAME_LENGTH = 200  # characters in a name
NESTING = 40  # levels of tables and lists in a file
INCLUDE_DEPTH = 8  # levels of includes
INCLUDES = 100  # included files in all
