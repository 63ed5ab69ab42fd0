"""The `ifsar` command, one module a subcommand. Each imports its heavy needs only when it runs."""
