"""The default calls that make people wait."""
