"""The findings of a fit in the command's terms: flags for cures, and lines of files for rows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rgs_cvx.cli.loading import Job
from rgs_cvx.cli.messages import with_flags
from rgs_cvx.io.tables.table import Table
from rgs_cvx.report.results import Located, Results
from rgs_cvx.sensitivity.design.dropped import clustered_drops
from rgs_cvx.sensitivity.design.findings import Finding, TestSetFinding, worst_first

# By the kind of a finding, how a user of the command does what its cure asks of the table.
BY_FLAG = {
    **dict.fromkeys(
        ["record_number", "computed_column", "dependent", "correlated"],
        " To leave a column out, use --ignore.",
    ),
    "wild_output": " To drop rows, use --missing VALUE.",
}


def in_terms_of_files(
    results: Results, job: Job, notes: Sequence[str], losses: Sequence[Warning]
) -> Results:
    """With the units, the ``notes`` on what was read, and the warnings of what was left out."""
    drops = drop_findings(job)
    outputs = {
        name: replace(
            output,
            findings=_located([found.finding for found in output.findings], job, drops),
            others=[type(warning)(with_flags(warning)) for warning in (*losses, *output.others)],
            units=job.units(name),
        )
        for name, output in results.varying.items()
    }
    return replace(results, fitted={**results.fitted, **outputs}, notes=[*map(with_flags, notes)])


def drop_findings(job: Job) -> list[Finding]:
    inputs = {name: job.runs.every_row[name].to_numpy() for name in job.roles.inputs}
    return list(clustered_drops(inputs, ~job.runs.kept))


def _located(findings: list[Finding], job: Job, drops: list[Finding]) -> list[Located]:
    """Those of a fit and ``drops``, worst first, with rows counted before any was dropped."""

    def located(finding: Finding) -> Located:
        if finding in drops:
            return _in_table(finding, list(finding.rows), job.runs.tables[0])
        runs = job.test if job.test and isinstance(finding, TestSetFinding) else job.runs
        rows = np.flatnonzero(runs.kept)[list(finding.rows)].tolist()
        return _in_table(finding, rows, runs.tables[-1])

    return [located(finding) for finding in worst_first([*findings, *drops])]


def _in_table(finding: Finding, rows: list[int], table: Table) -> Located:
    cure = with_flags(finding.cure) + BY_FLAG.get(finding.kind, "")
    finding = finding._replace(cure=cure, rows=tuple(rows))
    return Located(finding, table.source if rows else None, tuple(table.lines[row] for row in rows))
