"""The parts of a report, each a function from a comparison to tables and figures."""
