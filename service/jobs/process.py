"""The main program of one job. Its order comes on standard input, and lines of JSON go to standard output.

If the service has gone, the next line cannot be written, which ends this process.
"""

import json
import os
import pickle
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ...core.problems import InputError, Problem, Refused
from ...db.errors import DatabaseUnavailable
from .orders import BacktestOrder, FitOrder

_NICENESS = 5
_MOST_PROBLEMS = 200


def main() -> None:
    order: BacktestOrder | FitOrder = pickle.load(sys.stdin.buffer)
    source = (order.source if isinstance(order, BacktestOrder) else order.normal[0]).name
    if sys.platform != "win32":
        os.nice(_NICENESS)
    try:
        summary, notes = _run(order, Path(sys.argv[1]))
        _say(progress=1.0, summary=summary, problems=_plain(notes))
    except InputError as error:
        _say(problems=_plain(error.problems))
    except (DatabaseUnavailable, Refused) as error:
        _say(problems=_plain([Problem(source, str(error))]))
    except OSError as error:
        _say(problems=_plain([Problem(source, f"the result cannot be kept ({error.strerror})")]))


def _run(order: BacktestOrder | FitOrder, folder: Path) -> tuple[dict[str, Any], list[Problem]]:
    if isinstance(order, BacktestOrder):
        from .backtest import run_backtest

        return run_backtest(order, folder, lambda done: _say(progress=round(min(done, 1.0), 3)))
    from .fit import run_fit

    return run_fit(order, folder)


def _say(**message: Any) -> None:
    try:
        print(json.dumps(message), flush=True)
    except OSError:
        os._exit(1)


def _plain(problems: Sequence[Problem]) -> list[dict[str, Any]]:
    return [asdict(problem) for problem in problems[:_MOST_PROBLEMS]]


if __name__ == "__main__":
    main()
