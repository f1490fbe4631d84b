database_name: Usagehouse
# Give your own file, or postgresql://analyst:password@host/analytics
sqlalchemy_uri: duckdb:////path/to/usagehouse.duckdb?access_mode=read_only
expose_in_sqllab: true
allow_dml: false
allow_csv_upload: false
extra: {}
uuid: 4c0740c1-d52c-49b4-b676-f737c3ce4439
version: 1.0.0
