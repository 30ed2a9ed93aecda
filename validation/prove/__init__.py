"""The steps put in order: plan, operate the year, verify, report and save."""
