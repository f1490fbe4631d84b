table_name: customer_margins
schema: usage
description: Each customer's revenue, cost and margin, by calendar month.
main_dttm_col: usage_month
metrics:
  - metric_name: total_revenue
    verbose_name: Revenue
    expression: SUM(revenue)
    d3format: ",.2f"
  - metric_name: total_direct_cost
    verbose_name: Direct cost
    expression: SUM(direct_cost)
    d3format: ",.2f"
  - metric_name: total_shared_cost
    verbose_name: Shared cost
    expression: SUM(shared_cost)
    d3format: ",.2f"
  - metric_name: total_margin
    verbose_name: Margin
    expression: CASE WHEN COUNT(margin) = COUNT(*) THEN SUM(margin) END
    d3format: ",.2f"
columns:
  - {column_name: usage_month, type: DATE, is_dttm: true, groupby: true, filterable: true}
  - {column_name: customer, type: VARCHAR, groupby: true, filterable: true}
  - column_name: customer_or_none
    verbose_name: customer
    type: VARCHAR
    expression: COALESCE(customer, '(no customer)')
    groupby: true
    filterable: true
uuid: 6d2c9b84-1e0b-4f6a-8a52-7c4e9d3b5f22
database_uuid: 4c0740c1-d52c-49b4-b676-f737c3ce4439
version: 1.0.0
