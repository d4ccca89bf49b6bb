"""Findings about a plant that loads, but could be better."""

from ...core.problems import Problem
from ...rules.alarms.limits import lint_limits
from ...rules.lint import lint
from ..console.picture import check_picture
from ..dependability_models import check_models
from .loader import Plant

PICTURE_FILE = "overview.svg"


def review(plant: Plant) -> list[Problem]:
    findings = [*plant.warnings, *lint(plant.rules), *lint_limits(plant.limits, plant.rules, plant.tags)]
    if (picture := plant.files.get(PICTURE_FILE)) is not None:
        findings += check_picture(picture, plant.tags)
    return findings + check_models(plant)
