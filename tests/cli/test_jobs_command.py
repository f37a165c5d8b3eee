"""`drssd jobs`."""

from tests.datasets import ANNUAL_CSV

PROBLEM = ANNUAL_CSV, "--radius", 0.1, "--slack", 0.01


def test_a_job_from_submit_to_delete(run):
    job = run("jobs", "submit", *PROBLEM, "--request-id", "[red]monday").out.strip()
    assert (
        run("jobs", "submit", *PROBLEM, "--request-id", "[red]monday", "--json").json["id"] == job
    )
    watched = run("jobs", "watch", job, "--json")
    assert watched.status == 0
    assert watched.json["weights"] == run("solve", *PROBLEM, "--json").json["weights"]

    audit = run("jobs", "get", job, "--request").json
    assert audit["result"] == watched.json
    assert audit["request"]["solve"]["problem"]["radius"] == 0.1 and audit["versions"]["numpy"]
    shown = run("jobs", "get", job).out
    assert "succeeded" in shown and "Weight" in shown
    assert "already succeeded" in run("jobs", "cancel", job).err

    again = run("jobs", "repeat", job).out.strip()
    assert run("jobs", "watch", again, "--json").json["weights"] == watched.json["weights"]
    newest = run("jobs", "list", "--limit", 1)
    assert again in newest.out and job not in newest.out and "--limit" in newest.err

    assert run("jobs", "delete", job).status == 0
    listed = run("jobs", "list", "--state", "succeeded", "--json").json["jobs"]
    assert listed[0]["id"] == again and job not in [each["id"] for each in listed]
    assert run("jobs", "get", job).status == 2


def test_watch_exits_as_the_solve_would(run):
    infeasible = run("jobs", "submit", *PROBLEM, "--max-weight", 0.01).out.strip()
    assert run("jobs", "watch", infeasible).status == 1
    failed = run("jobs", "submit", *PROBLEM, "--backend", "abacus").out.strip()
    assert run("jobs", "watch", failed).status == 2
    assert "abacus" in run("jobs", "get", failed).out


def test_jobs_ask_for_a_server(run, monkeypatch):
    monkeypatch.delenv("DRSSD_SERVER")
    outcome = run("jobs", "list")
    assert outcome.status == 2 and "--server" in outcome.err
