"""The command line. Only this package prints, and it loads numerical code only to use it."""
