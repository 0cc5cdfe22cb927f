rule download:
    """Fetch a file by URL and hash. It runs locally, since compute nodes often have no network."""
    output:
        missel_jobs.file("download/{job}/url.txt"),
    log:
        missel_jobs.file("download/{job}/log.txt"),
    localrule: True
    conda:
        missel_jobs.environment
    threads: 1
    resources:
        mem_mb=missel_jobs.demands.memory(cell_bytes=0),
        runtime=missel_jobs.demands.minutes(per_million=0),
    shell:
        missel_jobs.command("download")


checkpoint await_table:
    """Wait for a table that another rule makes, since its hash names the jobs that read it."""
    input:
        missel_jobs.upstream,
    output:
        touch(missel_jobs.file("tables/{table,[0-9a-f]+}")),
    localrule: True


checkpoint ingest:
    """Read the table, with its missing codes, row filters and derived columns."""
    input:
        source=missel_jobs.source,
        download=missel_jobs.needs("download"),
    output:
        missel_jobs.file("ingest/{job}/ingest.parquet"),
    log:
        missel_jobs.file("ingest/{job}/log.txt"),
    conda:
        missel_jobs.environment
    threads: 1
    resources:
        mem_mb=missel_jobs.demands.memory(cell_bytes=40),
        runtime=missel_jobs.demands.minutes(per_million=0.4),
    shell:
        missel_jobs.command("ingest")


rule profile:
    """Describe what is missing."""
    input:
        table=missel_jobs.needs("ingest"),
    output:
        missel_jobs.file("profile/{job}/profile/profile.parquet"),
    log:
        missel_jobs.file("profile/{job}/log.txt"),
    conda:
        missel_jobs.environment
    threads: 1
    resources:
        mem_mb=missel_jobs.demands.memory(cell_bytes=24),
        runtime=missel_jobs.demands.minutes(per_million=0.4),
    shell:
        missel_jobs.command("profile")
