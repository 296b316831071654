"""The model of nested and overlapping spans, which labels all their layers at once."""
