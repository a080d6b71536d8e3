"""The command line: parse and print. Each command imports its work only when it runs."""
