table_name: freshness
schema: usage
description: Each account's and watched source's state, and how far it is read.
sql: |
  SELECT provider, account, read_until AT TIME ZONE 'UTC' AS read_until,
    CASE WHEN ledger_behind THEN state || ', ledger behind' ELSE state END AS state
  FROM usage.ledger_status
metrics: []
columns:
  - {column_name: provider, type: VARCHAR, groupby: true, filterable: true}
  - {column_name: account, type: VARCHAR, groupby: true, filterable: true}
  - {column_name: state, type: VARCHAR, groupby: true, filterable: true}
  - {column_name: read_until, verbose_name: read up to (UTC), type: TIMESTAMP, is_dttm: true}
uuid: b5ce5393-f9c3-4518-af4b-3178d1efda20
database_uuid: 4c0740c1-d52c-49b4-b676-f737c3ce4439
version: 1.0.0
