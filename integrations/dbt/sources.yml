# Written by generate_sources.py in Usagehouse's integrations/dbt. See docs/dbt.md.
version: 2
sources:
- name: usagehouse
  description: Usage and spend at AI and speech providers, as one ledger.
  loader: usagehouse
  database: '{{ var(''usagehouse_database'', target.database) }}'
  schema: '{{ var(''usagehouse_schema'', ''usage'') }}'
  config:
    freshness:
      error_after:
        count: 26
        period: hour
    loaded_at_query: |
      -- How far the account that is furthest behind has been read. 1970 stands for never, and for a
      -- watched source that is stale by its own rhythm.
      select min(
          case
              when provider = 'files' and (stale_at is null or stale_at > current_timestamp)
                  then current_timestamp
              when provider = 'files' or read_until is null then timestamptz '1970-01-01 00:00:00+00'
              else read_until
          end
      )
      from {{ this.replace_path(identifier='ledger_status') }}
      where state <> 'retired'
  tables:
  - name: customer_margins
    description: 'What each customer earned and cost in a calendar month, in the reporting currency. Grain: usage_month, customer.'
    columns:
    - name: usage_month
      data_type: date
      description: The first day of the month.
    - name: customer
      data_type: text
      description: Null for the cost and the revenue that no customer has.
    - name: revenue
      data_type: numeric(38,18)
      description: Null if some has no exchange rate.
    - name: direct_cost
      data_type: numeric(38,18)
      description: Of usage that is the customer's own.
    - name: shared_cost
      data_type: numeric(38,18)
      description: The customer's part of all other cost.
    - name: margin
      data_type: numeric(38,18)
      description: Revenue less both costs.
  - name: usage_records
    description: 'The ledger, with a row for each provider record and meter. Grain: provider, account, record_id, meter.'
    columns:
    - name: provider
      data_type: text
      description: The provider's name, in lower case.
    - name: account
      data_type: text
      description: The account's name in the settings, or in an imported bill.
    - name: record_id
      data_type: text
      description: Identifies the record within its provider and account.
    - name: period_start
      data_type: timestamp with time zone
      description: When the usage began.
    - name: period_end
      data_type: timestamp with time zone
      description: When the usage ended.
    - name: usage_date
      data_type: date
      description: The day of recorded_at, in the ledger's time zone. A whole day's total keeps its UTC date.
    - name: product
      data_type: text
      description: The model, endpoint or technology.
    - name: subject
      data_type: text
      description: 'Whom or what it was for: a client reference, voice or business.'
    - name: meter
      data_type: text
      description: What was measured.
    - name: quantity
      data_type: numeric(38,18)
      description: How much was used, in unit.
    - name: unit
      data_type: text
      description: The unit of quantity. Never add up quantities of different meters.
    - name: cost
      data_type: numeric(38,28)
      description: In currency. Null if unknown, never zero.
    - name: currency
      data_type: text
      description: The currency of cost.
    - name: cost_basis
      data_type: text
      description: reported, rate_card (an estimate), contract, included (paid elsewhere) or unpriced.
    - name: reporting_cost
      data_type: numeric(38,18)
      description: The cost in reporting_currency. Sum this one.
    - name: reporting_currency
      data_type: text
      description: The currency of reporting_cost.
    - name: fx_rate_date
      data_type: date
      description: The day of the ECB rate used. Null if none was needed.
    - name: subject_name
      data_type: text
      description: A readable name for subject, where the provider gives one.
    - name: recorded_at
      data_type: timestamp with time zone
      description: The moment that decides usage_date. Filtering on it is fastest.
    - name: list_cost
      data_type: numeric(38,28)
      description: What usage within a plan would have cost. Null if not known.
    - name: pricing_unit
      data_type: text
      description: What the price is quoted for, such as minutes or 1000000 tokens.
    - name: customer
      data_type: text
      description: Whom it was for, by its file or the customer rules. Null where neither says.
    - name: charge_type
      data_type: text
      description: usage, purchase, tax, credit or adjustment.
    - name: invoice_id
      data_type: text
      description: The invoice that bills it. This and the later columns are null unless a bill gives them.
    - name: billing_period_start
      data_type: timestamp with time zone
      description: When the period that bills it began. A late charge is dated before it.
    - name: billing_period_end
      data_type: timestamp with time zone
      description: When that period ended.
    - name: effective_cost
      data_type: numeric(38,18)
      description: In currency, with prepaid purchases spread over their use.
    - name: charge_class
      data_type: text
      description: Correction, if it corrects an earlier billing period.
    - name: charge_frequency
      data_type: text
      description: One-Time, Recurring or Usage-Based.
    - name: invoice_issuer
      data_type: text
      description: Who sends the invoice.
    - name: billed_unit
      data_type: text
      description: The unit as the bill spells it, such as GB.
  - name: daily_usage
    description: 'usage_records by day. Grain: usage_date, provider, account, product, subject, meter, unit, currency, cost_basis, customer, charge_type.'
    columns:
    - name: usage_date
      data_type: date
      description: The day of recorded_at, in the ledger's time zone. A whole day's total keeps its UTC date.
    - name: provider
      data_type: text
      description: The provider's name, in lower case.
    - name: account
      data_type: text
      description: The account's name in the settings, or in an imported bill.
    - name: product
      data_type: text
      description: The model, endpoint or technology.
    - name: subject
      data_type: text
      description: 'Whom or what it was for: a client reference, voice or business.'
    - name: subject_name
      data_type: text
      description: A readable name for subject, where the provider gives one.
    - name: meter
      data_type: text
      description: What was measured.
    - name: quantity
      data_type: numeric(38,18)
      description: How much was used, in unit.
    - name: unit
      data_type: text
      description: The unit of quantity. Never add up quantities of different meters.
    - name: cost
      data_type: numeric(38,28)
      description: In currency. Null if unknown, never zero.
    - name: currency
      data_type: text
      description: The currency of cost.
    - name: cost_basis
      data_type: text
      description: reported, rate_card (an estimate), contract, included (paid elsewhere) or unpriced.
    - name: reporting_cost
      data_type: numeric(38,18)
      description: The cost in reporting_currency. Sum this one.
    - name: reporting_currency
      data_type: text
      description: The currency of reporting_cost.
    - name: fx_rate_date
      data_type: date
      description: The day of the ECB rate used. Null if none was needed.
    - name: record_count
      data_type: bigint
      description: How many rows of usage_records this adds up.
    - name: customer
      data_type: text
      description: Whom it was for, by its file or the customer rules. Null where neither says.
    - name: charge_type
      data_type: text
      description: usage, purchase, tax, credit or adjustment.
  - name: customer_costs
    description: 'What each customer cost, with shared cost split. It adds up to the ledger. Grain: usage_date, provider, account, product, customer, method, split_by, charge_type.'
    columns:
    - name: usage_date
      data_type: date
      description: The day of recorded_at, in the ledger's time zone. A whole day's total keeps its UTC date.
    - name: provider
      data_type: text
      description: The provider's name, in lower case.
    - name: account
      data_type: text
      description: The account's name in the settings, or in an imported bill.
    - name: product
      data_type: text
      description: The model, endpoint or technology.
    - name: customer
      data_type: text
      description: Who bears the cost. Null for what is unassigned.
    - name: reporting_cost
      data_type: numeric(38,18)
      description: The cost in reporting_currency. Sum this one.
    - name: method
      data_type: text
      description: 'direct, unassigned, or how it was split: usage, cost, even or shares.'
    - name: split_by
      data_type: text
      description: The measure that split it, such as calls/seconds.
    - name: charge_type
      data_type: text
      description: usage, purchase, tax, credit or adjustment.
  - name: monthly_spend
    description: 'Spend by calendar month. Grain: usage_month, provider, account, product, subject, currency, cost_basis, customer, charge_type.'
    columns:
    - name: usage_month
      data_type: date
      description: The first day of the month.
    - name: provider
      data_type: text
      description: The provider's name, in lower case.
    - name: account
      data_type: text
      description: The account's name in the settings, or in an imported bill.
    - name: product
      data_type: text
      description: The model, endpoint or technology.
    - name: subject
      data_type: text
      description: 'Whom or what it was for: a client reference, voice or business.'
    - name: subject_name
      data_type: text
      description: A readable name for subject, where the provider gives one.
    - name: cost
      data_type: numeric(38,28)
      description: In currency. Null if unknown, never zero.
    - name: currency
      data_type: text
      description: The currency of cost.
    - name: cost_basis
      data_type: text
      description: reported, rate_card (an estimate), contract, included (paid elsewhere) or unpriced.
    - name: reporting_cost
      data_type: numeric(38,18)
      description: The cost in reporting_currency. Sum this one.
    - name: reporting_currency
      data_type: text
      description: The currency of reporting_cost.
    - name: record_count
      data_type: bigint
      description: How many rows of usage_records this adds up.
    - name: customer
      data_type: text
      description: Whom it was for, by its file or the customer rules. Null where neither says.
    - name: charge_type
      data_type: text
      description: usage, purchase, tax, credit or adjustment.
  - name: booked_spend
    description: 'Spend as the books have it. A later change to a closed month is booked in the next open one. Grain: booked_month, usage_month, provider, account, product, customer, charge_type.'
    columns:
    - name: booked_month
      data_type: date
      description: The first day of the month whose books have it.
    - name: usage_month
      data_type: date
      description: That of the month that it belongs to. In an adjustment, it is earlier.
    - name: provider
      data_type: text
      description: The provider's name, in lower case.
    - name: account
      data_type: text
      description: The account's name in the settings, or in an imported bill.
    - name: product
      data_type: text
      description: The model, endpoint or technology.
    - name: customer
      data_type: text
      description: Who bears the cost. Null for what is unassigned.
    - name: charge_type
      data_type: text
      description: usage, purchase, tax, credit or adjustment.
    - name: reporting_cost
      data_type: numeric(38,18)
      description: The cost in reporting_currency. Sum this one.
    - name: is_closed
      data_type: boolean
      description: Whether booked_month is closed, so that the row stays as it is.
  - name: ledger_status
    description: 'How far the ledger can be trusted. Grain: an account, or a watched source.'
    columns:
    - name: provider
      data_type: text
      description: The provider's name, or files for a watched source.
    - name: account
      data_type: text
      description: The account's name, or the watched source's.
    - name: state
      data_type: text
      description: retired, failing, stale or ok. The first that applies counts.
    - name: read_until
      data_type: timestamp with time zone
      description: Read without a gap up to here. Null if it never was.
    - name: proven_through
      data_type: date
      description: The last UTC day that equals the provider's own totals.
    - name: last_error
      data_type: text
      description: Why its last sync failed. Null if that succeeded.
    - name: ledger_behind
      data_type: boolean
      description: Whether any part of the ledger is behind. The same in every row.
    - name: last_run_at
      data_type: timestamp with time zone
      description: When an account's last sync ended.
    - name: stale_at
      data_type: timestamp with time zone
      description: When it turns stale, unless more is read.
