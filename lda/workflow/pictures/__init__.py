"""The panels of each picture, as arrays for `render` to draw."""
