"""The index of a user's pictures: listing them in any layout, and splitting them without a leak."""
