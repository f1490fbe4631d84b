-- The imported rows that are neither undone, nor replaced, nor left over by a kill.
-- Rows count, and replace others, from the one commit that lists their import.
with standing as (
    select cast(import_id as bigint) as import_id from imports where undone_at is null
)
select * from imported_rows
where import_id in (select import_id from standing)
    and coalesce(replaced_by, -1) not in (select import_id from standing)
