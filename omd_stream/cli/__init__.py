"""The `omd-stream` command. Commands import what they need when run, so `--help` is instant."""
