"""`report.html`: one offline page for a run, a comparison, a sweep or a study."""
