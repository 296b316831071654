"""Deciding which column of a file has the words, and which the labels."""
