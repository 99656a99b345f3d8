"""`pgsnakes doctor`."""

import typer

from pgsnakes._cli.options import Db


def doctor(db: Db = None) -> None:
    """Check the client, the server and the extension, and name the command that mends what is missing."""
    from pgsnakes._postgres.doctor import examine

    healthy = True
    for subject, finding in examine(db):
        if isinstance(finding, str):
            print(f"ok      {subject}: {finding}")
        else:
            print(f"FAILED  {subject}: {finding.message}\n        {finding.hint}")
            healthy = False
    raise typer.Exit(0 if healthy else 1)
