rule download:
    """Fetch a file by URL and hash. It runs locally, since compute nodes often have no network."""
    output:
        jobs.file("download/{job}/url.txt"),
    log:
        jobs.file("download/{job}/log.txt"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.memory(per_megabyte=0),
        runtime=jobs.minutes(per_megabyte=0),
    shell:
        jobs.command("download")


rule ingest:
    """Read the table, with its missing codes, row filters and derived columns."""
    input:
        download=jobs.needs("download"),
    output:
        jobs.file("ingest/{job}/ingest.parquet"),
    log:
        jobs.file("ingest/{job}/log.txt"),
    group:
        "table"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.memory(per_megabyte=5),
        runtime=jobs.minutes(per_megabyte=0.05),
    shell:
        jobs.command("ingest")


rule profile:
    """Describe what is missing."""
    input:
        table=jobs.needs("ingest"),
    output:
        jobs.file("profile/{job}/profile/profile.parquet"),
    log:
        jobs.file("profile/{job}/log.txt"),
    group:
        "table"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.memory(per_megabyte=3),
        runtime=jobs.minutes(per_megabyte=0.05),
    shell:
        jobs.command("profile")
