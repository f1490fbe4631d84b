"""Files for sharing cost, and what each customer must then bear, in fractions."""

from collections import Counter, defaultdict
from fractions import Fraction

from tests.support.bills import as_csv

_COMMON = ("--map", "period_start=day", "--map", "customer=customer")


def _load(project, name, columns, rows, *options, code=0):
    cells = [dict(zip(columns, row, strict=True)) for row in rows]
    path = project.write(f"{name}.csv", as_csv(cells))
    return project.run("import", path, "--provider", name, *_COMMON, *options, code=code)


def load_bill(project, rows, *options, name="llm", currency="USD"):
    mapped = "--map", "product=product", "--map", "cost=cost", "--currency", currency
    return _load(project, name, ("day", "product", "customer", "cost"), rows, *mapped, *options)


def load_calls(project, rows, *options):
    mapped = "--included", "--map", "quantity=seconds"
    return _load(project, "calls", ("day", "customer", "seconds"), rows, *mapped, *options)


def load_sales(project, rows, *options, code=0):
    columns = "day", "customer", "amount", "currency"
    return _load(project, "sales", columns, rows, "--map", "revenue=amount", *options, code=code)


def borne(project, by="customer"):
    query = f"SELECT {by}, sum(reporting_cost) FROM customer_costs GROUP BY {by}"
    return {row[0] if len(row) == 2 else row[:-1]: row[-1] for row in project.query(query)}


def exact_parts(bill, calls, rules):
    """By day, product and customer. `rules` gives each product its measure, or its shares."""

    def weights(how, is_within):
        found = Counter()
        usage = [row for row in calls if is_within(row[0])]
        direct = [row for row in bill if row[2] and is_within(row[0])]
        if isinstance(how, dict):
            found.update(how)
        elif how == "even":
            by_day = Counter()
            for day, customer, seconds in usage:
                by_day[customer, day] += Fraction(seconds)
            for day, product, customer, cost in direct:
                by_day[customer, day, product] += Fraction(cost)
            found.update({key[0] for key, amount in by_day.items() if key[0] and amount > 0})
        else:
            for *_, customer, amount in direct if how == "cost" else usage:
                found[customer] += Fraction(amount)
        return +found

    parts = defaultdict(Fraction)
    for day, product, customer, cost in bill:
        shares = {customer: 1}
        if not customer and (how := rules.get(product)):
            month = day.replace(day=1)
            in_month = weights(how, lambda other, month=month: other.replace(day=1) == month)
            shares = weights(how, day.__eq__) or in_month or shares
        for name, weight in shares.items():
            parts[day, product, name or None] += Fraction(cost) * weight / sum(shares.values())
    return parts
