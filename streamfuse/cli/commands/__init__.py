"""One module a command, named after it, with a function `command`. Each imports its work only when it runs."""
