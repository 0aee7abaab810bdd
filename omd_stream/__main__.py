"""`python -m omd_stream`."""

from omd_stream.cli.app import main

if __name__ == "__main__":
    main()
