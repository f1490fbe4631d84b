"""Reads the simulator with one vendor's SDK, and prints what it saw.

Arguments: the provider, the first day, and the account's settings as JSON.
"""

import importlib
import json
import sys
from datetime import UTC, datetime, time, timedelta

provider, first_day, settings = sys.argv[1], sys.argv[2], json.loads(sys.argv[3])
read = importlib.import_module(f"{provider}_reader").read
url, key = settings.pop("base_url"), settings.pop("api_key")
start = datetime.fromisoformat(first_day).replace(tzinfo=UTC)
end = datetime.combine(datetime.now(UTC).date() + timedelta(days=1), time(), UTC)

try:
    read(url, "not-the-key", start, end, **settings)
except Exception as error:
    refused_by = type(error).__module__
else:
    refused_by = None
json.dump(
    read(url, key, start, end, **settings) | {"refused_by": refused_by}, sys.stdout, default=str
)
