"""Reading pictures and masks, and writing pictures and posters."""
