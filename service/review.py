"""Findings about a plant that loads, but could be better."""

import os
from difflib import get_close_matches

from ..core.problems import Problem
from ..rules.alarms.limits import lint_limits
from ..rules.lint import lint
from .config.files import PICTURE_FILE, PlantFiles
from .config.loader import Plant
from .console.picture import check_picture
from .dependability.models import check_models

_SPREADSHEET_SUFFIXES = (".csv", ".xlsx", ".xls", ".xlsm", ".ods", ".tsv", ".txt")


def review(plant: Plant) -> list[Problem]:
    findings = [*misnamed_tables(plant.files), *plant.warnings, *lint(plant.rules)]
    findings += lint_limits(plant.limits, plant.diagnosed, plant.tags)
    if (picture := plant.files.get(PICTURE_FILE)) is not None:
        findings += check_picture(picture, plant.tags)
    return findings + check_models(plant)


def misnamed_tables(files: PlantFiles) -> list[Problem]:
    """Most tables are optional, so one saved as limit.csv or limits.xls would be left out unnoticed."""
    sought = {name.lower(): data for name, data in files.known.items()}
    stems = [name.removesuffix(".csv") for name in sought if name.endswith(".csv")]
    absent = [stem for stem in stems if sought[f"{stem}.csv"] is None and sought.get(f"{stem}.xlsx") is None]
    findings: list[Problem] = []
    for file in sorted(os.listdir(files.folder)):
        name = file.lower()
        if name in sought or not name.endswith(_SPREADSHEET_SUFFIXES):
            continue
        for table in get_close_matches(name.partition(".")[0], absent, n=1, cutoff=0.82):
            remedy = f"If it is the {table} table, save it as {table}.csv or {table}.xlsx."
            findings.append(Problem(file, "this file is not read", remedy, severity="warning"))
    return findings
