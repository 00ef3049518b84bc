"""Reading case files, design files and tables into the schema."""
