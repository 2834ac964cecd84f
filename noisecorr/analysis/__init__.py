"""Takes labels off for the core and puts them back on what it returns."""
