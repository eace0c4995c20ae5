"""The commands, and how their errors reach the user."""

import sys
from concurrent.futures import BrokenExecutor
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from trialsim.core.errors import InputError, SimulationError, located

if TYPE_CHECKING:
    from trialsim.study.study import Study

app = typer.Typer(
    help="Simulate early-phase clinical trials: how long they take, how many patients they turn "
    "away, and how often they find the right dose.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

StudyFile = Annotated[
    str, typer.Argument(metavar="STUDY", help="A study file, or an example's name.")
]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")]
DesignName = Annotated[str | None, typer.Option("--design", metavar="NAME", help="Which design.")]
Trials = Annotated[int | None, typer.Option(metavar="N", help="In place of the study's trials.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="In place of the study's seed.")]

_RESUME = "Finished work is stored; the same command resumes."


def main() -> None:
    """Run a command. Bad input exits with status 2, and any other failure with 1."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="trialsim")
    except (InputError, SimulationError) as error:
        _exit(2, f"Error: {error}")
    except OSError as error:
        _exit(1, f"Error: {error}")


@app.command()
def run(
    file: StudyFile,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The results folder; results/STUDY by default."),
    ] = None,
    trials: Trials = None,
    seed: Seed = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Processes; all cores by default.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace other results in DIR.")
    ] = False,
) -> None:
    """Simulate a study, print the comparison and store the results."""
    from trialsim.cli import tables
    from trialsim.study.runner import dask_executor

    study = _read(file, trials=trials, seed=seed)
    out = out or _free_folder(study, Path(file).stem)
    try:
        with (
            dask_executor(scheduler) if scheduler else nullcontext() as executor,
            tables.progress_bar() as progress,
            located(file),
        ):
            results = study.run(
                out, workers=workers, executor=executor, overwrite=overwrite, progress=progress
            )
    except KeyboardInterrupt:
        _exit(130, f"Interrupted. {_RESUME}")
    except BrokenExecutor:
        _exit(1, f"Error: a worker process died. {_RESUME}")
    except OSError as error:
        _exit(1, f"Error: writing to {out} failed: {error.strerror or error}. {_RESUME}")
    except SimulationError as error:
        _exit(2, f"Error: {file}: {str(error).replace('trace STUDY', f'trace {file}')}")
    tables.print_summary(results)
    print(f"Results are in {out}", file=sys.stderr)


@app.command()
def compare(folder: Folder, design: str, baseline: str) -> None:
    """Print DESIGN minus BASELINE, with standard errors from paired trials."""
    from trialsim.cli import tables
    from trialsim.study.results import Results

    tables.print_differences(Results.read(folder), design, baseline)


@app.command()
def trace(
    file: StudyFile,
    trial: Annotated[int, typer.Option(metavar="N", help="Which trial, from 1.")] = 1,
    design: DesignName = None,
    scenario: Annotated[str | None, typer.Option(metavar="NAME", help="Which scenario.")] = None,
    point: Annotated[int, typer.Option(metavar="N", help="Which point of the sweep.")] = 1,
    seed: Seed = None,
) -> None:
    """Show one simulated trial: its patients, and each decision with its reason."""
    from trialsim.cli import tables

    study = _read(file, seed=seed)
    with located(file):
        traced = study.trace(trial, design, scenario, point)
    tables.print_trace(traced)


@app.command()
def check(
    file: StudyFile,
    conformance: Annotated[
        bool, typer.Option("--conformance", help="Also run the conformance suite on each design.")
    ] = False,
) -> None:
    """Check a study without simulating it."""
    from trialsim.study.conformance import check_study

    study = _read(file)
    if conformance:
        if not study._cells:
            raise InputError(f"{file}: the conformance suite needs a [[scenario]].")
        check_study(study)
    print(f"{study}. {'Every design conforms' if conformance else 'No problems found'}.")


@app.command()
def init(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Where to write it.")] = Path(
        "study.toml"
    ),
) -> None:
    """Write a commented starter study."""
    from trialsim.study.files import ready_made

    try:
        with file.open("xb") as target:
            target.write(ready_made("examples")["starter"].read_bytes())
    except FileExistsError:
        raise InputError(f"{file} exists already; name another file.") from None
    except OSError as error:
        raise InputError(f"{file} cannot be written: {error.strerror}.") from None
    print(f"Wrote {file}. Edit it, then: trialsim run {file}")


@app.command("list")
def list_() -> None:
    """List the methods, and the ready-made designs, scenarios and examples."""
    from trialsim.cli import tables

    tables.print_catalogue()


def _read(file: str, **keys: int | None) -> "Study":
    from trialsim.study.study import Study

    return Study.read(file, **{key: value for key, value in keys.items() if value is not None})


def _free_folder(study: "Study", stem: str) -> Path:
    """The first of results/STEM, results/STEM-2, ... with nothing that the study would replace."""
    from trialsim.study.folder import conflict

    keys, folder, number = [cell.key for cell in study._cells], Path("results", stem), 1
    while conflict(folder, keys, study.trials):
        number += 1
        folder = Path("results", f"{stem}-{number}")
    return folder


def _exit(status: int, message: str) -> NoReturn:
    print(message, file=sys.stderr)
    sys.exit(status)
