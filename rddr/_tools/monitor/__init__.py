"""Reconciling online.

    _sources -> _loop -> _session (the Driver, and its _checkpoint) -> _alarms -> _store -> _web, _export

`_opening` puts those together. The store's plain columns are the record. Everything else can be rebuilt from them.
"""
