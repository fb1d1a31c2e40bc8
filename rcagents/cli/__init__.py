"""The `rcagents` command. Each command imports what it needs only when it is run."""

import os
import signal
import sys

from rcagents.core.errors import InputError, RunError
from rcagents.runtime import blas


def main() -> None:
    blas.claim_process()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    from rcagents.cli.console import complain, start_logging

    start_logging()
    try:
        from rcagents.cli.commands import app

        app(prog_name="rcagents")
    except InputError as error:
        complain(error)
        sys.exit(2)
    except BrokenPipeError:  # the reader of our output has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (RunError, OSError, MemoryError) as error:
        complain(error)
        sys.exit(3)
    except KeyboardInterrupt:
        sys.exit(130)
