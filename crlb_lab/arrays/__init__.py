"""The maths of a link: its paths, and one factor for each axis of Y."""
