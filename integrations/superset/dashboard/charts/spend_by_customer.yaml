slice_name: By customer
viz_type: table
params:
  viz_type: table
  query_mode: aggregate
  groupby: [customer_or_none]
  metrics: [spend]
  timeseries_limit_metric: spend
  order_desc: true
  row_limit: 10000
  show_cell_bars: true
  color_pn: false
  adhoc_filters:
    - {clause: WHERE, expressionType: SIMPLE, subject: usage_date, operator: TEMPORAL_RANGE, comparator: No filter}
uuid: 252f1489-38e6-43f2-8cae-80539feb692d
dataset_uuid: 0b1f6f0e-5a47-4c53-9d0a-3f6f2f1c7a11
version: 1.0.0
