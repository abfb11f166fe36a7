# Named by LOG_CFG while pyswarms loads, so that it leaves logging alone and writes no report.log.
version: 1
incremental: true
