"""What a network says of one picture, and the files that show it."""
