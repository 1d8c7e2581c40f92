"""One module for each command: `configure` declares its arguments and `run` does its job."""
