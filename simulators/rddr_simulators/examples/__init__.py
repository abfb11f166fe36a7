"""The bundled examples: each folder here that holds a `case.toml` is one."""
