"""Running a recipe as it is written, with no plant."""
