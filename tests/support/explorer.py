"""A ledger with all that makes a question hard, and the servers that answer from it."""

import asyncio
import os
import re
import sys
from contextlib import contextmanager

import httpx
from mcp import Client, StdioServerParameters

from tests.support.months import bill

NASTY = "=1+1</script><img src=x onerror=\"document.title='owned'\">, O'Neil & Söhne"
_QUOTED = NASTY.replace('"', '""')
_BILL = f"""\
day,product,subject,customer,meter,quantity,unit,type,currency,cost,team
2026-02-10,chat,a-1,Acme,tokens,1000,tokens,Usage,USD,10,red
2026-03-02,chat,a-1,Acme,tokens,3000,tokens,Usage,USD,24.000000000000000001,red
2026-03-08,chat,g-1,Globex,tokens,900,tokens,Usage,USD,7.3333333333,blue
2026-03-09,chat,pool,,tokens,100,tokens,Usage,USD,10,red
2026-03-09,voice,a-2,Acme,audio,60,seconds,Usage,EUR,1.07,
2026-03-10,voice,"{_QUOTED}","{_QUOTED}",audio,5,seconds,Usage,USD,0.5,
2026-03-11,storage,lost,,bytes,7,bytes,Usage,USD,3,blue
2026-03-12,embed,a-1,Acme,vectors,50,vectors,Usage,USD,,red
2026-03-13,chat,g-1,Globex,tokens,1,tokens,Usage,XTS,9,blue
2026-03-31,,,,tax,,,Tax,USD,1.9,
2026-04-01,chat,a-1,Acme,tokens,1,tokens,Usage,USD,1000,red
"""


def load_ledger(project):
    project.set("usagehouse", tags="team")
    shares = "chat,shares,Acme,1\nchat,shares,Globex,2\n"
    project.write("allocations.csv", f"product,split_by,customer,share\n{shares}")
    bill(project, _BILL, kept=["team"])


@contextmanager
def explorer(project, *options):
    with project.spawn("serve", "--port", 0, *options) as process:
        try:
            said = process.stderr.readline()
            url = re.search(r"http://\S+", said)
            assert url, said
            with httpx.Client(base_url=url[0], trust_env=False, timeout=60) as client:
                yield client
        finally:
            process.terminate()
        assert "Traceback" not in process.communicate()[1]


def call_tools(calls):
    """Through the official client, over stdio. Returns the tools and each call's result."""

    async def session():
        command = {"command": sys.executable, "args": ["-m", "usagehouse", "mcp"]}
        async with Client(StdioServerParameters(**command, env=dict(os.environ))) as client:
            tools = (await client.list_tools()).tools
            return tools, [await client.call_tool(*call) for call in calls]

    return asyncio.run(session())
