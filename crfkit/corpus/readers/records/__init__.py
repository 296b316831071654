"""Records, as JSON and some CSV files hold them: what each tool writes, and how that becomes a document."""
