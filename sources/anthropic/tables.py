"""Both pairs of endpoints fill the same two tables, so a day can never be there twice."""

from ..common import COUNT, NUMBER, TEXT, daily_table, names_table

_DIMENSIONS = dict.fromkeys(("pair", "workspace_id", "model", "service_tier"), TEXT)

COSTS = daily_table(
    "anthropic_costs",
    {
        **_DIMENSIONS,
        **dict.fromkeys(("cost_type", "token_type", "description"), TEXT),
        **dict.fromkeys(("context_window", "inference_geo", "currency"), TEXT),
        "amount": NUMBER,
        "list_amount": NUMBER,
    },
    costs=("amount",),
    currency="currency",
    signature=("workspace_id", "model", "token_type", "amount"),
)
USAGE = daily_table(
    "anthropic_usage",
    {
        **_DIMENSIONS,
        "uncached_input_tokens": COUNT,
        "cache_read_input_tokens": COUNT,
        "cache_creation__ephemeral_5m_input_tokens": COUNT,
        "cache_creation__ephemeral_1h_input_tokens": COUNT,
        "output_tokens": COUNT,
        "server_tool_use__web_search_requests": COUNT,
        "total_tokens": COUNT,
        "requests": COUNT,
    },
    signature=("workspace_id", "model", "uncached_input_tokens", "output_tokens"),
)
WORKSPACES = names_table("anthropic_workspaces")
