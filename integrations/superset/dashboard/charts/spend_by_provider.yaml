slice_name: By provider
viz_type: table
params:
  viz_type: table
  query_mode: aggregate
  groupby: [provider]
  metrics: [spend]
  timeseries_limit_metric: spend
  order_desc: true
  row_limit: 10000
  show_cell_bars: true
  color_pn: false
  adhoc_filters:
    - {clause: WHERE, expressionType: SIMPLE, subject: usage_date, operator: TEMPORAL_RANGE, comparator: No filter}
uuid: c2f75866-dea6-4785-9fb7-b86654bf0d8e
dataset_uuid: 68d436f9-961e-48b3-b05a-a31ea294a704
version: 1.0.0
