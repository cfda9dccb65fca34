"""The `blockflow` command. Each module imports what is heavy inside its command, so that --help is quick."""
