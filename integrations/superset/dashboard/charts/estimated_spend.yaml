slice_name: Of that, estimated from the rate card
viz_type: big_number_total
params:
  viz_type: big_number_total
  metric: estimated_spend
  y_axis_format: ",.2f"
  header_font_size: 0.6
  subtitle: in the reporting currency
  subtitle_font_size: 0.2
  adhoc_filters:
    - {clause: WHERE, expressionType: SIMPLE, subject: usage_date, operator: TEMPORAL_RANGE, comparator: No filter}
uuid: 0cb6153c-3e00-413f-9505-f6a7ab8246a8
dataset_uuid: 68d436f9-961e-48b3-b05a-a31ea294a704
version: 1.0.0
