rule screen:
    """Build the design, and narrow it if it is too wide for the MLE."""
    input:
        table=jobs.needs("ingest"),
    output:
        jobs.file("screen/{job}/screen.parquet"),
    log:
        jobs.file("screen/{job}/log.txt"),
    group:
        jobs.group
    conda:
        ENVIRONMENT
    threads: jobs.threads
    resources:
        mem_mb=jobs.memory(per_megabyte=6),
        runtime=jobs.minutes(per_megabyte=0.05),
    shell:
        jobs.command("screen")


rule mle:
    """Fit the joint model of the outcome and the incomplete columns."""
    input:
        screened=jobs.needs("screen"),
    output:
        jobs.file("mle/{job}/mle.parquet"),
    log:
        jobs.file("mle/{job}/log.txt"),
    group:
        jobs.group
    conda:
        ENVIRONMENT
    threads: jobs.threads
    resources:
        mem_mb=jobs.memory(per_megabyte=30),
        runtime=jobs.minutes(per_megabyte=0.5),
    shell:
        jobs.command("mle")


rule select:
    """Find the path of candidate models."""
    input:
        screened=jobs.needs("screen"),
        fit=jobs.needs("mle"),
    output:
        jobs.file("select/{job}/select.parquet"),
    log:
        jobs.file("select/{job}/log.txt"),
    group:
        jobs.group
    conda:
        ENVIRONMENT
    threads: jobs.threads
    resources:
        mem_mb=jobs.memory(per_megabyte=30),
        runtime=jobs.minutes(per_megabyte=2),
    shell:
        jobs.command("select")


rule tune:
    """Score the path, choose a model and compute its final estimates."""
    input:
        table=jobs.needs("ingest"),
        screened=jobs.needs("screen"),
        fit=jobs.needs("mle"),
        path=jobs.needs("select"),
    output:
        jobs.file("tune/{job}/tune.parquet"),
    log:
        jobs.file("tune/{job}/log.txt"),
    group:
        jobs.group
    conda:
        ENVIRONMENT
    threads: jobs.threads
    resources:
        mem_mb=jobs.memory(per_megabyte=30),
        runtime=jobs.minutes(per_megabyte=2),
    shell:
        jobs.command("tune")


rule bootstrap:
    """Repeat the whole selection on one chunk of resamples."""
    input:
        table=jobs.needs("ingest"),
    output:
        jobs.file("bootstrap/{job}/draws.parquet"),
    log:
        jobs.file("bootstrap/{job}/log.txt"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.memory(per_megabyte=30),
        runtime=jobs.minutes(per_megabyte=10, least=20),
    shell:
        jobs.command("bootstrap")


rule validate:
    """Repeat the whole selection without each fold of one chunk, and predict its rows."""
    input:
        table=jobs.needs("ingest"),
    output:
        jobs.file("validate/{job}/predictions.parquet"),
    log:
        jobs.file("validate/{job}/log.txt"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.memory(per_megabyte=30),
        runtime=jobs.minutes(per_megabyte=10, least=20),
    shell:
        jobs.command("validate")


rule impute:
    """Draw imputations from the fitted joint model."""
    input:
        table=jobs.needs("ingest"),
        screened=jobs.needs("screen"),
        fit=jobs.needs("mle"),
    output:
        jobs.file("impute/{job}/imputations.csv"),
    log:
        jobs.file("impute/{job}/log.txt"),
    group:
        jobs.group
    conda:
        ENVIRONMENT
    threads: jobs.threads
    resources:
        mem_mb=jobs.memory(per_megabyte=30),
        runtime=jobs.minutes(per_megabyte=1),
    shell:
        jobs.command("impute")
