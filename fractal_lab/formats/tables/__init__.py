"""Reading the tables that people save, and writing tables of results."""
