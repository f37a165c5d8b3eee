"""The lower and upper bounds of Mei, Liu and Chen. `bounds` is the way in."""
