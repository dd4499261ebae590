"""An epidemic's true toll, for many regions at once."""
