"""Reads the simulator with Deepgram's SDK. Runs where Usagehouse is not installed."""

from datetime import datetime, timedelta

from deepgram import DeepgramClient
from deepgram.environment import DeepgramClientEnvironment


def read(url: str, key: str, start: datetime, end: datetime) -> dict:
    environment = DeepgramClientEnvironment(base=url, production=url, agent=url, agent_rest=url)
    client = DeepgramClient(api_key=key, environment=environment, telemetry_opt_out=True)
    api = client.manage.v1.projects
    names = {project.project_id: project.name for project in api.list().projects}

    def rows(ask, **grouping):
        found = []
        for project in names:
            for since, until in _windows(start, end):
                for result in ask(project, start=since, end=until, **grouping).results:
                    row = result.model_dump(exclude_none=True)
                    dimensions = row.pop("grouping")
                    day, _ = dimensions.pop("start"), dimensions.pop("end")
                    if day < until:  # the end may be inclusive
                        found.append({"project_id": project, "day": day, **dimensions, **row})
        return found

    return {
        "projects": names,
        "billing": rows(api.billing.breakdown.list, grouping=["line_item", "accessor"]),
        "totals": rows(api.billing.breakdown.list),
        "usage": rows(api.usage.breakdown.get, grouping="endpoint"),
        "balances": [
            {"project_id": project, **balance.model_dump()}
            for project in names
            for balance in api.billing.balances.list(project).balances
        ],
    }


def _windows(start: datetime, end: datetime):
    while start < end:
        until = min(start + timedelta(days=28), end)
        yield str(start.date()), str(until.date())
        start = until
