"""The entry point: picks a command, and turns mistakes into one plain message."""

import concurrent.futures
import importlib
import re
import sys
import traceback
from collections.abc import Sequence

from absl import flags

from efcce_spiel.cli import options as known
from efcce_spiel.cli import process
from efcce_spiel.cli.options import COMMANDS
from efcce_spiel.games.loading import is_python_file
from efcce_spiel.support.text import printable
from efcce_spiel.support.version import __version__

_HELP = {"-h", "-help", "--help", "--helpfull", "--helpshort"}


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the status: 0 if done, 1 if short of the goal, 2 for a mistake.

    An unexpected error gives 3. With no `argv`, this is taken for the whole process.
    """
    arguments = list(sys.argv[1:] if argv is None else argv)
    if hasattr(sys.stdout, "reconfigure"):  # Labels may not fit its encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with process.guarded(to_the_end=argv is None):
            return _dispatch(arguments)
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        return 141
    except SystemExit:
        return _fail(
            "The game's code ended the program, by sys.exit() or the like. Remove that "
            "call from its methods."
        )
    except KeyboardInterrupt:
        return _fail("Interrupted.", 130)
    except flags.Error as error:
        cause = str(error).rstrip(".")
        return _fail(f"{cause}. See efcce-spiel {arguments[0]} --help.")
    except OSError as error:
        if error.filename is None:
            return _fail(error.strerror or str(error))
        return _fail(f"Can't open {error.filename}: {error.strerror}. Check the path.")
    except (MemoryError, concurrent.futures.BrokenExecutor):
        return _fail(
            "Out of memory, or a worker was killed. Try --workers=1, or a smaller game."
        )
    except (ValueError, ImportError) as error:
        return _fail(str(error))
    except Exception:  # A bug of ours, or of a game's.
        traceback.print_exc()
        return _fail("Stopped by the unexpected error above.", 3)


def _dispatch(arguments: list[str]) -> int:
    command = arguments[0] if arguments else ""
    if command == "help" or _HELP & set(arguments):
        named = [word for word in arguments if word in COMMANDS]
        process.print_result(
            known.command_help(named[0]) if named else known.overview()
        )
        return 0
    if "--version" in arguments:
        process.print_result(f"efcce-spiel {__version__}")
        return 0
    if command not in COMMANDS:
        found = f"Unknown command {command!r}." if command else "No command given."
        raise ValueError(
            f"{found} Start with one of: {', '.join(COMMANDS)}; or --help."
        )
    options = known.define_flags(command)
    underscored = [
        re.sub(r"^--([\w-]+)", lambda name: "--" + name[1].replace("-", "_"), word)
        for word in arguments
    ]
    if stray := options(underscored)[1:]:
        raise ValueError(
            f"Unexpected argument {stray[0]!r}. Write flags as --name=value, and put "
            "a game string in quotes."
        )
    if "game" in options and is_python_file(options.game or ""):
        process.anchor_paths(options)
    # Only now load numba and the rest, so that help and these errors are instant.
    from efcce_spiel.cli import printing

    with printing.warnings_as_notes():
        if "method" in options and options.method != "monte_carlo":
            for name in known.monte_carlo_flags(command):
                printing.note_idle(options, name, "without --method=monte_carlo")
        # Only the command that is used is imported. `evaluate` shares `solve`'s flow.
        name = "solve" if command == "evaluate" else command
        module = importlib.import_module(f"efcce_spiel.cli.{name}")
        return (module.evaluate if command == "evaluate" else module.run)(options)


def _fail(message: str, status: int = 2) -> int:
    print(f"efcce-spiel: {printable(message)}", file=sys.stderr)
    return status
