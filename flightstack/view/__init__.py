"""Shows a flight as it happens, in the terminal and in a browser, and a log in the same browser."""
