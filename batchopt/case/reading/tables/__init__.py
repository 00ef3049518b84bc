"""Units, components, changeovers and outages from CSV, TSV and Excel, as people save them."""
