"""Editing rule tables through the API, in tests."""

from .needs import wait_for

API = "/api/v1/workbench"


def grid(running, name, **query):
    table = running.get(f"workbench/tables/{name}", **query)
    return {"columns": table["columns"], "rows": table["rows"]}


def with_cell(table, first, column, text):
    """A copy, with one cell changed in the row that starts with `first`."""
    place = table["columns"].index(column)
    assert first in [row[0] for row in table["rows"]]
    rows = [[*row[:place], text, *row[place + 1 :]] if row[0] == first else row for row in table["rows"]]
    return {**table, "rows": rows}


def without_row(table, first):
    return {**table, "rows": [row for row in table["rows"] if row[0] != first]}


def version(running):
    return running.get("workbench")["version"]


def activate(running, client=None, **body):
    body = {"base": version(running), "comment": "A test", **body}
    return (client or running.api).post(f"{API}/activate", json=body)


def roll_back(running, **body):
    return running.api.post(f"{API}/rollback", json={"base": version(running), **body})


def wait_for_files(running, state):
    def found():
        return (files := running.get("workbench")["on_disk"])["state"] == state and files

    return wait_for(found, 60, f"the files to be {state}")


def table_files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix in (".csv", ".xlsx")}


def backtest(running, data=None, **files):
    return job(running, "backtests", data, **files)


def job(running, kind, data=None, **files):
    started = running.api.post(f"{API}/{kind}", data=data, files=files or None)
    assert started.status_code == 201, started.text
    path = f"workbench/{kind}/{started.json()['id']}"
    return wait_for(lambda: (run := running.get(path))["state"] != "running" and run, 150, f"the {kind}")


def with_rows(table, *added):
    """A copy with more rows, each given by its columns' names. A column that is new is added."""
    columns = list(dict.fromkeys([*table["columns"], *(name for row in added for name in row)]))
    rows = [[*row, *[""] * (len(columns) - len(row))] for row in table["rows"]]
    return {"columns": columns, "rows": rows + [[row.get(name, "") for name in columns] for row in added]}
