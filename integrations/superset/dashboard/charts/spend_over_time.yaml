slice_name: Spend over time
viz_type: echarts_timeseries_bar
params:
  viz_type: echarts_timeseries_bar
  x_axis: usage_day
  time_grain_sqla: P1D
  metrics: [spend]
  groupby: [provider]
  stack: Stack
  orientation: vertical
  row_limit: 50000
  show_legend: true
  rich_tooltip: true
  x_axis_time_format: "%d %b"
  y_axis_format: ",.2~f"
  adhoc_filters:
    - {clause: WHERE, expressionType: SIMPLE, subject: usage_date, operator: TEMPORAL_RANGE, comparator: No filter}
uuid: feebcfdd-6f49-483a-afc4-8ebaa7769bdd
dataset_uuid: 68d436f9-961e-48b3-b05a-a31ea294a704
version: 1.0.0
