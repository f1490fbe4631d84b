"""PostgreSQL changes no column's type while a view uses it, so views are made again around it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ...errors import WarehouseError
from ...session import Session

_DEPENDENTS = """
    WITH RECURSIVE users(oid, depth) AS (
        SELECT to_regclass(name)::oid, 0 FROM unnest(ARRAY[$relations]::text[]) AS name
        UNION
        SELECT rule.ev_class, depth + 1
        FROM users
        JOIN pg_depend ON refobjid = users.oid AND classid = 'pg_rewrite'::regclass
        JOIN pg_rewrite AS rule ON rule.oid = objid AND rule.ev_class <> users.oid
    ),
    views AS (
        SELECT
            c.*, depth, format('%s.%I', relnamespace::regnamespace, relname) AS name,
            CASE relkind WHEN 'm' THEN 'MATERIALIZED VIEW' ELSE 'VIEW' END AS kind
        FROM (SELECT oid, max(depth) AS depth FROM users GROUP BY oid) AS deepest
        JOIN pg_class AS c USING (oid)
        WHERE relkind IN ('v', 'm')
    )
    SELECT
        name, kind, relname,
        pg_has_role(relowner, 'USAGE') AS is_ours_to_change,
        format(
            'CREATE %s %s %s AS ', kind, name,
            'WITH (' || array_to_string(reloptions, ', ') || ')'
        ) AS heading,
        pg_get_viewdef(oid) AS definition,
        ARRAY[
            format('ALTER %s %s OWNER TO %s', kind, name, relowner::regrole),
            format('COMMENT ON %s %s IS %L', kind, name, obj_description(oid, 'pg_class'))
        ]
        || ARRAY(SELECT pg_get_indexdef(indexrelid) FROM pg_index WHERE indrelid = views.oid)
        || ARRAY(
            SELECT format('COMMENT ON COLUMN %s.%I IS %L', name, attname, description)
            FROM pg_attribute JOIN pg_description ON objoid = attrelid AND objsubid = attnum
            WHERE attrelid = views.oid
        )
        || ARRAY(
            SELECT format(
                'GRANT %s %s ON %s TO %s %s', privilege_type, columns, name,
                CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END,
                CASE WHEN is_grantable THEN 'WITH GRANT OPTION' END
            )
            FROM (
                SELECT relacl AS acl, '' AS columns
                UNION ALL
                SELECT attacl, format('(%I)', attname) FROM pg_attribute WHERE attrelid = views.oid
            ) AS lists, aclexplode(acl)
        ) AS afterwards
    FROM views ORDER BY depth
"""


@contextmanager
def views_set_aside(
    session: Session, relations: list[str], edit: Callable[[str, str], str]
) -> Iterator[None]:
    """All views that are among `relations` or built on them. They keep their owners, rights,
    comments and indexes. `edit` takes a view's name and definition, and gives the new one.
    """
    with session.transaction():
        views = session.rows(_DEPENDENTS, relations=relations)
        if foreign := [view["name"] for view in views if not view["is_ours_to_change"]]:
            raise WarehouseError(
                "The ledger's cost columns need another number of decimals, and these views of "
                f"another role are built on them: {', '.join(foreign)}. Run this command once as "
                "a member of that role, or drop them and make them again afterwards."
            )
        for view in reversed(views):
            session.client.execute_sql(f"DROP {view['kind']} {view['name']}")
        yield
        for view in views:
            create = view["heading"] + edit(view["name"], view["definition"])
            for statement in (create, *view["afterwards"]):
                session.client.execute_sql(statement)
