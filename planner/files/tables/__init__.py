"""One reader for tables as people save them: profiles, line tables and schedules."""
