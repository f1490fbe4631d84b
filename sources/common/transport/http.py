"""One account's connection to its provider: pacing, retries, limits and readable errors."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from contextvars import ContextVar
from datetime import datetime
from typing import Any, NamedTuple, Self

import httpx
import tenacity

from ..core.account import Account
from ..core.errors import AccountUnusable, BadReply, EndpointMissing, Refused
from ..records import jsontext
from .backoff import http_date, requested_wait, retry_wait
from .network import client_options
from .pacer import Pacer
from .replies import ReplyRules, error_message
from .scheduler import Scheduler

MAX_REPLY_BYTES = 64 * 1024 * 1024
LONGEST_REQUESTED_WAIT = 300

_MAX_REDIRECTS = 5
_FEW_ATTEMPTS = 2
# With these a per-minute limit is outwaited even when the server does not say for how long.
_EXTRA_ATTEMPTS_WHEN_THROTTLED = 3
# `timeout_seconds` bounds each silence. This many of them bound a reply that trickles in.
_TIMEOUTS_PER_REPLY = 5
_BROKEN_REPLY = (httpx.ReadError, httpx.ReadTimeout, httpx.RemoteProtocolError)
_is_optional = ContextVar("is_optional", default=False)

Loads = Callable[[bytes], Any]
Headers = Mapping[str, str]
Kinds = type | tuple[type, ...]


@contextmanager
def few_retries() -> Iterator[None]:
    """For this thread's requests that the caller can do without."""
    token = _is_optional.set(True)
    try:
        yield
    finally:
        _is_optional.reset(token)


class Reply(NamedTuple):
    body: Any
    response: httpx.Response

    @property
    def next_link(self) -> str | None:
        link = self.response.links.get("next", {}).get("url")
        return link and self.resolve(link)

    def resolve(self, link: str) -> str:
        try:
            return str(self.response.url.join(link))
        except httpx.InvalidURL:
            raise BadReply("The reply's link to the next page is no address.") from None


class RetryableError(Exception):
    """Repeat this request. A `Loads` may raise it too, for a fault that comes under HTTP 200."""

    def __init__(self, problem: str, status: int = 200, wait: float | None = None) -> None:
        super().__init__(problem)
        self.status = status
        self.wait = wait


class _Unreachable(RetryableError):
    """Unlike a reply that breaks off, this has nothing to do with what was asked."""


class Api:
    def __init__(
        self,
        account: Account,
        auth: Mapping[str, str],
        rules: ReplyRules,
        stop: threading.Event | None = None,
        pacer: Pacer | None = None,
    ) -> None:
        """Pass the `pacer` of the account's last connection to carry on at its pace."""
        self.account = account
        self.first_reply_time: datetime | None = None
        """By the provider's clock, if it sends a Date header."""
        pacer = pacer or Pacer(account.requests_per_second)
        self._scheduler = Scheduler(pacer, account.max_concurrency, stop or threading.Event())
        self._rules = rules
        self._failing = False
        self._client = httpx.Client(
            base_url=account.base_url,
            headers={
                "accept": "application/json",
                "accept-encoding": "gzip",
                "user-agent": "usagehouse",
                **account.headers,
                **auth,
            },
            timeout=account.timeout_seconds,
            limits=httpx.Limits(max_connections=None),  # the scheduler bounds them
            **client_options(account.base_url, account.ca_bundle),
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._client.close()

    @property
    def requests(self) -> int:
        return self._scheduler.requests

    def concurrency(self) -> int:
        """How many requests are worth making at once, as of now."""
        return self._scheduler.concurrency

    def get(
        self,
        path: str,
        loads: Loads = jsontext.loads,
        headers: Headers | None = None,
        /,
        **params: Any,
    ) -> dict[str, Any]:
        """`path` may bring its own query in place of `params`."""
        sent = {name: value for name, value in params.items() if value is not None} or None
        request = self._client.build_request("GET", path, params=sent, headers=headers)
        return dict(self._fetch(request, loads, dict).body)

    def post(self, path: str, loads: Loads = jsontext.loads, /, **body: Any) -> dict[str, Any]:
        sent = {name: value for name, value in body.items() if value is not None}
        return dict(
            self._fetch(self._client.build_request("POST", path, json=sent), loads, dict).body
        )

    def request(
        self,
        method: str,
        path: str,
        *,
        params: Mapping[str, Any] | None = None,
        json: Any = None,
        headers: Headers | None = None,
        loads: Loads = jsontext.loads,
    ) -> Reply:
        """Its reply may be a list, too. `path` may be a whole address at the account's origin."""
        url = httpx.URL(path).copy_merge_params(params) if params else path
        request = self._client.build_request(method, url, json=json, headers=headers)
        return self._fetch(request, loads, (dict, list))

    def _fetch(self, request: httpx.Request, loads: Loads, kinds: Kinds) -> Reply:
        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception_type(RetryableError),
            stop=self._out_of_attempts,
            wait=_wait,
            sleep=self._scheduler.sleep,
            reraise=True,
        )
        try:
            reply = retrying(self._attempt, request, loads, kinds)
        except RetryableError as failure:
            attempts = retrying.statistics["attempt_number"]
            why = ", because an earlier request had failed for good" * self._failing
            message = f"{failure} Gave up after {attempts} attempt{'s' * (attempts > 1)}{why}."
            if isinstance(failure, _Unreachable):
                raise EndpointMissing(message) from None
            if failure.status == 429:
                raise AccountUnusable(message) from None
            self._failing |= not _is_optional.get()
            raise Refused(message, failure.status) from None
        finally:
            self._scheduler.request_ended()
        self._failing = False
        return reply

    def _out_of_attempts(self, state: tenacity.RetryCallState) -> bool:
        # Once one request has used up its attempts, the next ones only check for recovery.
        allowed = self.account.max_attempts
        if self._failing or _is_optional.get():
            allowed = min(allowed, _FEW_ATTEMPTS)
        if _failure(state).status == 429 and allowed > _FEW_ATTEMPTS:
            allowed += _EXTRA_ATTEMPTS_WHEN_THROTTLED
        return state.attempt_number >= allowed

    def _attempt(self, request: httpx.Request, loads: Loads, kinds: Kinds) -> Reply:
        try:
            response, body = self._exchange(request)
        except httpx.DecodingError:
            raise RetryableError("The reply's compression is broken.") from None
        except httpx.HTTPError as error:
            cause = f"{self.account.origin}: {str(error).rstrip('.') or type(error).__name__}."
            if isinstance(error, _BROKEN_REPLY):
                raise RetryableError(f"No whole reply came from {cause}") from None
            problem = f"Cannot reach {cause}"
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                fix = f"If it has a private authority, set {self.account.setting('ca_bundle')}."
                raise AccountUnusable(f"{problem} {fix}") from None
            raise _Unreachable(f"{problem} Check the network and base_url.") from None
        self.first_reply_time = self.first_reply_time or http_date(response.headers.get("date"))
        if not response.is_success:
            raise self._error(response, body)
        try:
            document = loads(body)
        except ValueError:
            document = None
        if not isinstance(document, kinds):
            # The body is not quoted: a cut-off page can hold keys that we do not know.
            kind = "an HTML page" if body.lstrip().startswith(b"<") else "not a whole JSON object"
            raise RetryableError(f"The reply from {request.url.path} is {kind}.")
        self._scheduler.succeeded()
        if self._rules.private_fields:
            document = self._rules.without_private_fields(document)
        return Reply(document, response)

    def _exchange(self, request: httpx.Request) -> tuple[httpx.Response, bytes]:
        here = self._client.base_url
        for redirects in range(_MAX_REDIRECTS):
            there = request.url
            if (here.scheme, here.netloc) != (there.scheme, there.netloc):
                leads, way = ("redirects", "redirect") if redirects else ("links", "link")
                raise AccountUnusable(
                    f"{self.account.origin} {leads} to {there.scheme}://{there.netloc.decode()}. "
                    f"Keys do not follow a {way} to another origin; "
                    f"if you trust it, make it {self.account.setting('base_url')}."
                )
            with (
                self._scheduler.turn() as turn,
                closing(self._client.send(request, stream=True)) as response,
            ):
                if response.status_code == 429:
                    self._scheduler.throttled(turn)
                if response.next_request is None:
                    return response, self._read(response)
            request = response.next_request
        raise AccountUnusable(f"{self.account.origin} redirects in a circle. Check base_url.")

    def _read(self, response: httpx.Response) -> bytes:
        # One layer inflates a chunk a thousandfold at most; stacked layers have no such bound.
        if "," in response.headers.get("content-encoding", ""):
            raise BadReply("The reply is compressed more than once; refusing it.")
        deadline = time.monotonic() + self.account.timeout_seconds * _TIMEOUTS_PER_REPLY
        chunks, size = [], 0
        for chunk in response.iter_bytes():
            size += len(chunk)
            if size > MAX_REPLY_BYTES:
                raise BadReply(f"The reply is larger than {MAX_REPLY_BYTES >> 20} MB; refusing it.")
            if time.monotonic() > deadline:
                raise httpx.ReadTimeout("the reply arrives too slowly")
            chunks.append(chunk)
        return b"".join(chunks)

    def _error(self, response: httpx.Response, body: bytes) -> Exception:
        status = response.status_code
        try:
            said = error_message(jsontext.loads(body))
        except (ValueError, BadReply):
            said = ""
        if status == 401 and self._rules.echoes_key:
            said = ""
        problem = f"HTTP {status} from {response.url.path}: {said or response.reason_phrase}"
        problem = problem.rstrip(". :") + "."
        if status in (401, 403):
            return AccountUnusable(f"{problem} {self._advice(status, body)}", status)
        if status in (404, 405, 410):
            return EndpointMissing(f"{problem} Check {self.account.setting('base_url')}.", status)
        if status not in (408, 409, 429) and status < 500:
            return Refused(problem, status)
        wait = requested_wait(response.headers, throttled=status == 429)
        if wait and wait > LONGEST_REQUESTED_WAIT:
            return AccountUnusable(f"{problem} It asks for a wait of {wait:.0f} s; sync later.")
        return RetryableError(problem, status, wait)

    def _advice(self, status: int, body: bytes) -> str:
        credential = self.account.setting("api_key" if self.account.api_key else "headers")
        if self._rules.advice:
            return self._rules.advice(status, body.decode(errors="replace"))
        if status == 401:
            return f"The key was not accepted: check {credential}."
        return f"Give {credential} the permission to read usage."


def _wait(state: tenacity.RetryCallState) -> float:
    failure = _failure(state)
    return retry_wait(state.attempt_number, failure.wait, throttled=failure.status == 429)


def _failure(state: tenacity.RetryCallState) -> RetryableError:
    failure = state.outcome.exception() if state.outcome else None
    assert isinstance(failure, RetryableError)
    return failure
