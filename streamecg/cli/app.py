"""Gathers the commands, and turns their failures into one line and an exit code."""

import os
import signal
import sys
from typing import Annotated

import typer

from streamecg.cli import console
from streamecg.cli.bench import bench
from streamecg.cli.classify import classify
from streamecg.cli.cluster import cluster
from streamecg.cli.evaluate import evaluate
from streamecg.cli.export import export
from streamecg.cli.hrv import hrv
from streamecg.cli.info import info
from streamecg.cli.keygen import keygen
from streamecg.cli.monitor import monitor
from streamecg.cli.replay import replay, replayer
from streamecg.cli.report import report
from streamecg.cli.reproduce import reproduce
from streamecg.cli.review import review
from streamecg.cli.rhythm import rhythm
from streamecg.cli.run import demo, run
from streamecg.cli.scorecard import scorecard
from streamecg.cli.serve import serve
from streamecg.cli.tail import tail
from streamecg.cli.train import train
from streamecg.errors import StreamEcgError
from streamecg.service.processes import end_with_supervisor, is_supervised

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    demo,
    run,
    classify,
    rhythm,
    hrv,
    review,
    report,
    info,
    serve,
    monitor,
    replay,
    tail,
    export,
    keygen,
    bench,
    train,
    evaluate,
    scorecard,
    reproduce,
):
    app.command()(command)
app.add_typer(cluster, name="cluster")
app.command(hidden=True)(replayer)


@app.callback(invoke_without_command=True)
def _options(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version and exit.")] = False,
) -> None:
    """Streaming, real-time ECG beat classification. Research software, not a medical device."""
    if version:
        from importlib import metadata

        print("streamecg", metadata.version("streamecg"))
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


def _terminate(number: int, _frame: object) -> None:
    sys.exit(128 + number)


def run_app() -> int:
    console.set_up_logging(as_json=is_supervised())
    if is_supervised():
        end_with_supervisor()
    # As an exception, so that child processes are stopped and partial files removed.
    signal.signal(signal.SIGTERM, _terminate)
    try:
        try:
            # Not `app()`, which would choose the exit codes and messages itself.
            root = typer.main.get_command(app)
            with root.make_context("streamecg", sys.argv[1:]) as context:
                root.invoke(context)
        finally:
            sys.stdout.flush()
        return 0
    except typer.Exit as end:
        return end.exit_code
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        # Python flushes once more at exit, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except StreamEcgError as error:
        console.report(error)
    except OSError as error:
        console.report(f"{error.filename}: {error.strerror}" if error.filename else error)
    except Exception as error:
        if not hasattr(error, "format_message"):  # typer's usage errors have no public base class
            raise
        console.report(error.format_message())
    return console.BAD_INPUT
