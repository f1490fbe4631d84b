"""Each command's options and help. Nothing here imports dlt, so that --help is quick."""

from . import imports, loading, providers, reading, upkeep

IN_ORDER_OF_USE = (
    *(loading.demo, loading.init, loading.check, loading.sync, imports.import_),
    *(reading.status, reading.verify, reading.sql, reading.report, reading.statement),
    *(reading.alerts, upkeep.close, reading.export, reading.serve, reading.mcp),
    *(providers.providers, upkeep.accounts, imports.imports, upkeep.copy, upkeep.forget),
)
