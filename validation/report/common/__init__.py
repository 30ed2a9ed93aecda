"""What the pages and the terminal share: tables of text, names, dates, style and the template."""
