# For a process work pool whose workers have oxbatch installed. See docs/cluster.md.
name: oxbatch
pull: []

deployments:
  - name: reprocess
    entrypoint: oxbatch.flows.reprocess.reprocess
    work_pool: &pool {name: oxbatch}
  - name: ingest
    entrypoint: oxbatch.flows.intake.ingest
    work_pool: *pool
  - name: calibrate
    entrypoint: oxbatch.flows.uses.calibrate
    work_pool: *pool
  - name: study
    entrypoint: oxbatch.flows.uses.study
    work_pool: *pool
  - name: nightly
    entrypoint: oxbatch.flows.uses.nightly
    work_pool: *pool
    concurrency_limit: 1
    parameters: {config: /srv/ward/ward.toml}
    schedules:
      - {cron: "0 6 * * *", timezone: UTC, active: false}
