"""The columnar corpus, label schemes, readers and writers."""
