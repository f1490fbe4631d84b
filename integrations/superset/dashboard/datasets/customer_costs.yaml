table_name: customer_costs
schema: usage
description: Each customer's cost, with its part of what is shared.
main_dttm_col: usage_date
metrics:
  - metric_name: spend
    verbose_name: Spend
    expression: SUM(reporting_cost)
    d3format: ",.2f"
columns:
  - {column_name: usage_date, type: DATE, is_dttm: true, groupby: true, filterable: true}
  - {column_name: provider, type: VARCHAR, groupby: true, filterable: true}
  - {column_name: account, type: VARCHAR, groupby: true, filterable: true}
  - {column_name: product, type: VARCHAR, groupby: true, filterable: true}
  - {column_name: customer, type: VARCHAR, groupby: true, filterable: true}
  - {column_name: method, type: VARCHAR, groupby: true, filterable: true}
  - column_name: customer_or_none
    verbose_name: customer
    type: VARCHAR
    expression: COALESCE(customer, '(no customer)')
    groupby: true
    filterable: true
uuid: 0b1f6f0e-5a47-4c53-9d0a-3f6f2f1c7a11
database_uuid: 4c0740c1-d52c-49b4-b676-f737c3ce4439
version: 1.0.0
