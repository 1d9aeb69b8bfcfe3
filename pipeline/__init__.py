"""From weather analyses to error tables: ingest, observations, methods, experiments and reports."""
