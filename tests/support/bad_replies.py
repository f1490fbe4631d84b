"""What networks, proxies and tired servers do to replies."""

import random
from collections.abc import Callable

from usagehouse.pipelines.simulator.common.wire import Reply, Request

_PROXY_PAGE = b"<html><head><title>Bad Gateway</title></head><body>nginx</body></html>"
_HTML = {"content-type": "text/html"}

FAULTS: dict[str, Callable[[Reply], Reply]] = {
    "408": lambda good: Reply({"message": "Request timeout"}, 408),
    "429": lambda good: Reply({"message": "Too many requests"}, 429, {"retry-after": "0.01"}),
    "500": lambda good: Reply({"message": "Internal error"}, 500),
    "503": lambda good: Reply(b"", 503),
    "proxy error": lambda good: Reply(_PROXY_PAGE, 502, dict(_HTML)),
    "proxy page": lambda good: Reply(_PROXY_PAGE, 200, dict(_HTML)),
    "cut-off JSON": lambda good: Reply(good.encoded()[: len(good.encoded()) // 2]),
    "reset": lambda good: Reply(good.body, reset=True),
    "stall": lambda good: Reply(good.body, good.status, delay=1.5),
}


def random_faults(rate: float, seed: int) -> Callable[[Request, Reply], Reply]:
    """For `Simulator.tamper`."""
    rng = random.Random(seed)

    def tamper(request: Request, reply: Reply) -> Reply:
        return FAULTS[rng.choice(sorted(FAULTS))](reply) if rng.random() < rate else reply

    return tamper
