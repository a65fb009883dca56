"""Run the simulations of the validation pages in docs, and rewrite their tables.

    python -m benchmarks.validation --data FOLDER                    make every run that is not in build/validation
    python -m benchmarks.validation --data FOLDER 'blocks-*'         make only the missing runs with such a name
    python -m benchmarks.validation --data FOLDER --again bonanza    make a run even if it is there
    python -m benchmarks.validation --data FOLDER --trial 2 bonanza  print the tables of 2 replicates, and keep nothing
    python -m benchmarks.validation                                  make no run

FOLDER holds the public data sets, one subfolder each. A table is rewritten when all its runs are in build/validation.
Other tables, and the prose, are not touched.
"""

import argparse
from fnmatch import fnmatchcase
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.validation import default_runs, outcome_runs, simple_sample_runs, simple_sample_tables, survey_designs
from benchmarks.validation.markdown import available, rewrite
from benchmarks.validation.runs import ROOT, Settings, scores_file

KEPT = ROOT / "build" / "validation"
RUNS = simple_sample_runs.RUNS | survey_designs.RUNS | outcome_runs.RUNS | default_runs.RUNS
PAGES = {
    "validation.md": simple_sample_tables.tables,
    "validation-designs.md": survey_designs.tables,
    "validation-outcomes.md": outcome_runs.tables,
    "validation-default.md": default_runs.tables,
}


def make(names: list[str], folder: Path, settings: Settings, *, again: bool) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        if again or not scores_file(folder / name).exists():
            print(f"Running {name}", flush=True)
            RUNS[name](folder / name, settings)


def trial(names: list[str], settings: Settings) -> None:
    with TemporaryDirectory() as folder:
        make(names, Path(folder), settings, again=True)
        for tables in PAGES.values():
            for name, text in available(tables(Path(folder))).items():
                print(f"\n{name}\n\n{text}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", nargs="*", help=f"names or patterns, among {', '.join(RUNS)}")
    parser.add_argument("--data", type=Path, help="the folder of public data sets")
    parser.add_argument("--again", action="store_true", help="make the runs even if they are there")
    parser.add_argument("--trial", type=int, metavar="REPLICATES", help="make short runs, and print their tables")
    parser.add_argument("--threads", type=int, help="default: all cores")
    given = parser.parse_args()
    patterns = given.runs or ["*"]
    for pattern in patterns:
        if not any(fnmatchcase(name, pattern) for name in RUNS):
            parser.error(f"there is no run {pattern}")
    names = [name for name in RUNS if any(fnmatchcase(name, pattern) for pattern in patterns)]
    if given.data is not None:
        settings = Settings(given.data.resolve(), given.threads, given.trial)
        if given.trial is not None:
            return trial(names, settings)
        make(names, KEPT, settings, again=given.again)
    elif given.runs or given.again or given.trial is not None:
        parser.error("making a run needs --data")
    for page, tables in PAGES.items():
        rewritten = rewrite(ROOT / "docs" / page, tables(KEPT))
        print(f"Rewritten in {page}: {', '.join(rewritten) or 'nothing'}")


if __name__ == "__main__":
    main()
