dashboard_title: Usagehouse
slug: usagehouse
published: true
position:
  DASHBOARD_VERSION_KEY: v2
  ROOT_ID: {id: ROOT_ID, type: ROOT, children: [GRID_ID]}
  GRID_ID: {id: GRID_ID, type: GRID, children: [ROW-totals, ROW-time, ROW-tables, ROW-margins]}
  ROW-totals:
    id: ROW-totals
    type: ROW
    children: [CHART-total, CHART-estimated, CHART-unpriced]
    meta: {background: BACKGROUND_TRANSPARENT}
  CHART-total:
    id: CHART-total
    type: CHART
    children: []
    meta: {chartId: 1, uuid: 7a7e78a1-d1a7-4820-8cca-009627b41303, width: 4, height: 19}
  CHART-estimated:
    id: CHART-estimated
    type: CHART
    children: []
    meta: {chartId: 2, uuid: 0cb6153c-3e00-413f-9505-f6a7ab8246a8, width: 4, height: 19}
  CHART-unpriced:
    id: CHART-unpriced
    type: CHART
    children: []
    meta: {chartId: 3, uuid: b5a0e900-fdb2-415a-8c41-101c681e6fbe, width: 4, height: 19}
  ROW-time:
    id: ROW-time
    type: ROW
    children: [CHART-time]
    meta: {background: BACKGROUND_TRANSPARENT}
  CHART-time:
    id: CHART-time
    type: CHART
    children: []
    meta: {chartId: 4, uuid: feebcfdd-6f49-483a-afc4-8ebaa7769bdd, width: 12, height: 42}
  ROW-tables:
    id: ROW-tables
    type: ROW
    children: [CHART-provider, CHART-product, CHART-customer, CHART-fresh]
    meta: {background: BACKGROUND_TRANSPARENT}
  CHART-provider:
    id: CHART-provider
    type: CHART
    children: []
    meta: {chartId: 5, uuid: c2f75866-dea6-4785-9fb7-b86654bf0d8e, width: 2, height: 60}
  CHART-product:
    id: CHART-product
    type: CHART
    children: []
    meta: {chartId: 6, uuid: 7badb6fb-7b70-4023-a151-4218194ae6a5, width: 4, height: 60}
  CHART-customer:
    id: CHART-customer
    type: CHART
    children: []
    meta: {chartId: 7, uuid: 252f1489-38e6-43f2-8cae-80539feb692d, width: 2, height: 60}
  CHART-fresh:
    id: CHART-fresh
    type: CHART
    children: []
    meta: {chartId: 8, uuid: 9f5585c9-01c9-4541-9292-3743bf0679a8, width: 4, height: 60}
  ROW-margins:
    id: ROW-margins
    type: ROW
    children: [CHART-margins]
    meta: {background: BACKGROUND_TRANSPARENT}
  CHART-margins:
    id: CHART-margins
    type: CHART
    children: []
    meta: {chartId: 9, uuid: a9e4d7c3-82b6-4d15-b7f9-5e1a0c6d8f33, width: 12, height: 42}
metadata:
  color_scheme: supersetColors
  filter_bar_orientation: HORIZONTAL
  native_filter_configuration:
    - id: NATIVE_FILTER-period
      type: NATIVE_FILTER
      name: Period
      filterType: filter_time
      targets: [{}]
      controlValues: {}
      cascadeParentIds: []
      # An account that is behind must stay in view, whatever the period.
      scope: {rootPath: [ROOT_ID], excluded: [8]}
      defaultDataMask:
        extraFormData: {time_range: Current month}
        filterState: {value: Current month}
uuid: 60e43287-01d4-46be-b5de-3cb77afe0e29
version: 1.0.0
