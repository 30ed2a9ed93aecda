"""Workbooks and meter files, each brought to the form of a plain table."""
