"""A large FOCUS file, many small files, and many customer rules."""

import sys
from datetime import date, timedelta

import duckdb
from harness import USAGEHOUSE, judge, measure, medians, new_folder, page_server, run_chosen, show

FOCUS_ROWS, SMALL_FILES, RULES, LOGS = 5_000_000, 200, 10_000, 2_000_000
# FOCUS 1.0's columns as a cloud fills them: many resources and tags, quoted commas, and NULL.
_BILL = """
COPY (
    SELECT
        CASE WHEN i % 4 = 0 THEN 'us-east-1' || chr(97 + (i % 3)::int) END AS AvailabilityZone,
        {cost} AS BilledCost, '123456789012' AS BillingAccountId,
        'Example, Inc.' AS BillingAccountName, 'USD' AS BillingCurrency,
        TIMESTAMP '2026-04-01' AS BillingPeriodEnd, TIMESTAMP '2026-03-01' AS BillingPeriodStart,
        'Usage' AS ChargeCategory, NULL AS ChargeClass,
        '$0.0' || sku || ' per GB-month of provisioned storage,' || {gap} || 'in US East'
            AS ChargeDescription,
        'Usage-Based' AS ChargeFrequency, start + INTERVAL 1 HOUR AS ChargePeriodEnd,
        start AS ChargePeriodStart, NULL AS CommitmentDiscountCategory,
        NULL AS CommitmentDiscountId, NULL AS CommitmentDiscountName,
        NULL AS CommitmentDiscountStatus,
        NULL AS CommitmentDiscountType, quantity AS ConsumedQuantity, 'GB-Months' AS ConsumedUnit,
        cost AS ContractedCost, price AS ContractedUnitPrice, cost AS EffectiveCost,
        'Amazon Web Services, Inc.' AS InvoiceIssuerName, cost AS ListCost, price AS ListUnitPrice,
        'Standard' AS PricingCategory, quantity AS PricingQuantity, 'GB-Months' AS PricingUnit,
        'AWS' AS ProviderName, 'Amazon Web Services, Inc.' AS PublisherName,
        'us-east-' || resource % 2 AS RegionId, 'US East' AS RegionName,
        'arn:aws:ec2:us-east-1:' || team || ':volume/vol-' || md5(resource::text)[:17]
            AS ResourceId,
        NULL AS ResourceName, 'volume' AS ResourceType, 'Storage' AS ServiceCategory,
        'Service ' || sku % 40 AS ServiceName, upper(md5(sku::text)[:16]) AS SkuId,
        upper(md5(sku::text)[:16]) || '.JRTCKXETXF' AS SkuPriceId, team AS SubAccountId,
        'Team ' || team AS SubAccountName,
        CASE WHEN resource % 3 > 0 THEN '{{"app": "a' || resource % 999 || '", "env": "prod"}}' END
            AS Tags
    FROM (
        SELECT
            i, hash(i) % 50000 AS resource, resource % 400 AS sku, 10000000 + resource % 23 AS team,
            TIMESTAMP '2026-03-01' + to_hours((i * 744 // {rows})::int) AS start,
            (hash(i, 1) % 1000000 * 0.000001)::DECIMAL(18, 11) AS quantity,
            (sku * 0.0001)::DECIMAL(18, 4) AS price, (quantity * price)::DECIMAL(18, 11) AS cost
        FROM range({rows}) AS numbers(i)
    )
) TO '{path}' (NULLSTR 'NULL'{saved})
"""
_TIDY = {"cost": "cost", "gap": "' '", "saved": ""}
# Costs as floats print, such as 3.3333333333333335e-05, and a line break in some cells.
_UNTIDY = {
    "cost": "cost::DOUBLE / 3",
    "gap": "CASE WHEN i % 5000 = 0 THEN chr(10) ELSE ' ' END",
    "saved": ", COMPRESSION gzip, FILE_EXTENSION 'csv.gz', FILE_SIZE_BYTES '25MB'",
}
_WATCHED = """
[sources.files.llm]
path = "exports"
provider = "llm"
currency = "USD"
map = { period_start = "day", cost = "amount", product = "model" }
"""
_PLAIN_LOAD = """
import duckdb, sys
with duckdb.connect("plain.duckdb") as db:
    db.execute("CREATE TABLE bill AS FROM read_csv(?, nullstr = 'NULL')", [sys.argv[1:]])
"""


def query(folder, sql):
    with duckdb.connect(folder / "usagehouse.duckdb", read_only=True) as connection:
        return connection.execute(sql).fetchone()


def imports():
    compare_import(_TIDY)


def untidy_imports():
    compare_import(_UNTIDY)


def compare_import(shape):
    bill, folder = new_folder() / "bill.csv", new_folder()
    duckdb.connect().execute(_BILL.format(rows=FOCUS_ROWS, path=bill, **shape))
    files = sorted(bill.iterdir()) if bill.is_dir() else [bill]

    def fresh(*command):
        for file in folder.glob("*.duckdb"):
            file.unlink()
        return measure(command, folder)

    plain, ours = medians(
        lambda: fresh(sys.executable, "-c", _PLAIN_LOAD, *files),
        lambda: fresh(USAGEHOUSE, "import", *files),
    )
    expected = duckdb.execute(
        "SELECT count(*), sum(BilledCost::DECIMAL(38, 28)) FROM read_csv(?, all_varchar = true)",
        [list(map(str, files))],
    )
    if expected.fetchone() != query(
        folder, "SELECT sum(record_count), sum(cost) FROM usage.daily_usage"
    ):
        sys.exit("The ledger does not add up to the file.")
    size = sum(file.stat().st_size for file in files) / 1e9
    show(f"DuckDB's read_csv, {FOCUS_ROWS:,} rows, {size:.1f} GB, {len(files)} file(s)", plain)
    show("usagehouse import", ours)
    judge("import / read_csv", ours.seconds / plain.seconds, at_most=2.5)
    judge("peak MB", ours.megabytes, at_most=700)
    for file in files:
        file.unlink()


def small_files():
    def sync(files):
        (exports := (folder := new_folder()) / "exports").mkdir()
        (folder / ".dlt").mkdir()
        (folder / ".dlt/config.toml").write_text(_WATCHED)
        for day in (date(2026, 1, 1) + timedelta(days=n) for n in range(files)):
            rows = "".join(f"{day},model {n},0.25\n" for n in range(20))
            (exports / f"usage-{day}.csv").write_text(f"day,model,amount\n{rows}")
        run = measure([USAGEHOUSE, "sync"], folder)
        if query(folder, "SELECT sum(cost) FROM usage.daily_usage") != (5 * files,):
            sys.exit("The ledger does not add up to the files.")
        return run

    one, many = medians(lambda: sync(1), lambda: sync(SMALL_FILES))
    show("sync of one watched file of 20 rows", one)
    show(f"sync of {SMALL_FILES} such files", many)
    judge("many / one", many.seconds / one.seconds, at_most=5)


def customer_rules():
    folders = []

    def sync(pages, rules):
        folders.append(folder := new_folder())
        if rules:
            (folder / "customers.csv").write_text("\n".join(["provider,subject,customer", *rules]))
        return measure([USAGEHOUSE, "sync"], folder, pages.sources)

    # Beginnings, ends and middles, of which none is tried first by luck.
    shapes = "soniox,tenant7/{:04x}*,first {}", ",*{:04x},last {}", "soniox,*/{:04x}*,$1 {}"
    rules = [
        shapes[n % 3].format(n * 7919 % 65536, n // 50 if n % 3 == 2 else n)
        for n in range(RULES - 1)
    ] + [",*,the rest"]
    with page_server(LOGS, references=0) as pages:
        without, ruled = medians(lambda: sync(pages, []), lambda: sync(pages, rules))
    [customers] = query(folders[-1], "SELECT count(DISTINCT customer) FROM usage.daily_usage")
    total = "SELECT sum(cost) FROM usage.daily_usage"
    if query(folders[-1], total) != query(folders[-2], total):
        sys.exit("The rules changed the total.")
    show(f"{LOGS:,} rows with a reference each", without)
    show(f"  with {RULES:,} rules, which give {customers:,} customers", ruled)
    judge("with rules / without", ruled.seconds / without.seconds, at_most=1.5)
    for name, folder in (("without rules", folders[-2]), ("with rules", folders[-1])):
        show(f"  report, {name}", measure([USAGEHOUSE, "report"], folder))
    page = [USAGEHOUSE, "report", "--by", "customer", "--html", "page.html"]
    show("  report --by customer --html", measure(page, folders[-1]))


if __name__ == "__main__":
    run_chosen(imports, untidy_imports, small_files, customer_rules)
