"""Anyone's schedule, read and audited."""
