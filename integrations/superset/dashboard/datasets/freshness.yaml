table_name: freshness
schema: usage
description: How far each account is read, which is as far as its slowest feed.
sql: |
  SELECT provider, account,
    CASE WHEN COUNT(read_until) = COUNT(*) THEN MIN(read_until AT TIME ZONE 'UTC') END AS read_until
  FROM usage.sync_cursors
  GROUP BY provider, account
metrics: []
columns:
  - {column_name: provider, type: VARCHAR, groupby: true, filterable: true}
  - {column_name: account, type: VARCHAR, groupby: true, filterable: true}
  - {column_name: read_until, verbose_name: read up to (UTC), type: TIMESTAMP, is_dttm: true}
uuid: b5ce5393-f9c3-4518-af4b-3178d1efda20
database_uuid: 4c0740c1-d52c-49b4-b676-f737c3ce4439
version: 1.0.0
