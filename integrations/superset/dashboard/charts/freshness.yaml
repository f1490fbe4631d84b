slice_name: Freshness
viz_type: table
params:
  viz_type: table
  query_mode: raw
  all_columns: [provider, account, state, read_until]
  order_by_cols: ['["read_until", true]']
  row_limit: 10000
  table_timestamp_format: "%Y-%m-%d %H:%M"
uuid: 9f5585c9-01c9-4541-9292-3743bf0679a8
dataset_uuid: b5ce5393-f9c3-4518-af4b-3178d1efda20
version: 1.0.0
