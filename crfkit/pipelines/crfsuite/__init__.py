"""What stands in for CRFsuite's Python wrappers."""
