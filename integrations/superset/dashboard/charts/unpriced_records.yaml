slice_name: Records without a price
viz_type: big_number_total
params:
  viz_type: big_number_total
  metric: unpriced_records
  y_axis_format: ",d"
  header_font_size: 0.6
  adhoc_filters:
    - {clause: WHERE, expressionType: SIMPLE, subject: usage_date, operator: TEMPORAL_RANGE, comparator: No filter}
uuid: b5a0e900-fdb2-415a-8c41-101c681e6fbe
dataset_uuid: 68d436f9-961e-48b3-b05a-a31ea294a704
version: 1.0.0
