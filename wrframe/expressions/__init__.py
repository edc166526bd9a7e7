"""The small language in which a plan derives columns and chooses rows."""
