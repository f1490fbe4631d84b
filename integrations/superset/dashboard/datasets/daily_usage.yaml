table_name: daily_usage
schema: usage
description: The ledger by day. `cost` and `quantity` are left out, because their sums mix currencies and units.
main_dttm_col: usage_day
metrics:
  - metric_name: spend
    verbose_name: Spend
    expression: SUM(reporting_cost)
    d3format: ",.2f"
  - metric_name: estimated_spend
    verbose_name: Estimated spend
    expression: SUM(CASE WHEN cost_basis = 'rate_card' THEN reporting_cost ELSE 0 END)
    d3format: ",.2f"
  - metric_name: unpriced_records
    verbose_name: Unpriced records
    expression: SUM(CASE WHEN cost_basis = 'unpriced' THEN record_count ELSE 0 END)
    d3format: ",d"
columns:
  - {column_name: usage_date, type: DATE, is_dttm: true, groupby: true, filterable: true}
  - {column_name: provider, type: VARCHAR, groupby: true, filterable: true}
  - {column_name: account, type: VARCHAR, groupby: true, filterable: true}
  - {column_name: product, type: VARCHAR, groupby: true, filterable: true}
  - {column_name: subject, type: VARCHAR, groupby: true, filterable: true}
  - {column_name: subject_name, type: VARCHAR, groupby: true, filterable: true}
  - {column_name: meter, type: VARCHAR, groupby: true, filterable: true}
  - {column_name: cost_basis, type: VARCHAR, groupby: true, filterable: true}
  - {column_name: reporting_currency, type: VARCHAR, groupby: true, filterable: true}
  - {column_name: customer, type: VARCHAR, groupby: true, filterable: true}
  # For time axes. PostgreSQL truncates a date to a time in its own zone, which Superset shows in UTC.
  - column_name: usage_day
    type: TIMESTAMP
    expression: CAST(usage_date AS TIMESTAMP)
    is_dttm: true
    groupby: true
    filterable: true
uuid: 68d436f9-961e-48b3-b05a-a31ea294a704
database_uuid: 4c0740c1-d52c-49b4-b676-f737c3ce4439
version: 1.0.0
