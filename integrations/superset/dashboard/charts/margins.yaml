slice_name: Margins
viz_type: table
params:
  viz_type: table
  query_mode: aggregate
  groupby: [customer_or_none]
  metrics: [total_revenue, total_direct_cost, total_shared_cost, total_margin]
  timeseries_limit_metric: total_margin
  order_desc: false
  row_limit: 10000
  show_cell_bars: true
  color_pn: true
  adhoc_filters:
    - {clause: WHERE, expressionType: SIMPLE, subject: usage_month, operator: TEMPORAL_RANGE, comparator: No filter}
uuid: a9e4d7c3-82b6-4d15-b7f9-5e1a0c6d8f33
dataset_uuid: 6d2c9b84-1e0b-4f6a-8a52-7c4e9d3b5f22
version: 1.0.0
