"""The `aibt` command. Each subcommand imports what it needs when it runs, so that --help is instant."""

import gc
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import click

from aibt_gpu.cli.compile import compile_kernels
from aibt_gpu.cli.denoise import denoise
from aibt_gpu.cli.example import example
from aibt_gpu.cli.inspect import inspect
from aibt_gpu.cli.serve import serve
from aibt_gpu.cli.study import study
from aibt_gpu.cli.verify import verify
from aibt_gpu.console import escape_what_cannot_be_shown
from aibt_gpu.errors import AibtError, AibtWarning
from aibt_gpu.version import __version__


@click.group(
    commands=[denoise, example, inspect, study, verify, serve, compile_kernels],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="aibt")
def aibt() -> None:
    """Bayesian wavelet denoising with exact posterior draws."""


def _say(kind: str, message: Any) -> None:
    click.echo(f"{kind}: {' '.join(str(message).split())}", err=True)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. What the user can mend is one line, not a traceback."""
    escape_what_cannot_be_shown()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            warnings.simplefilter("always", AibtWarning)
            # What one library deprecates in another is not the user's concern.
            warnings.simplefilter("ignore", DeprecationWarning)
            given = sys.argv[1:] if arguments is None else arguments
            return aibt.main(given or ["--help"], "aibt", standalone_mode=False) or 0
    except click.ClickException as error:
        _say("error", error.format_message())
        return error.exit_code
    except (click.Abort, KeyboardInterrupt):
        _say("error", "interrupted")
        return 130
    except AibtError as error:
        _say("error", error)
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
    except MemoryError as error:
        _say("error", f"out of memory ({error}); ask for fewer draws, shifts or signals")
    return 1


def script() -> None:
    """Run as a program. Scanning numba's many objects for garbage, at import and exit, only costs time."""
    gc.set_threshold(200_000)
    status = main()
    gc.freeze()
    sys.exit(status)
