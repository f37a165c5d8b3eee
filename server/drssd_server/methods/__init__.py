"""The exact method and the paper's bounds. `entry` is the way in."""
