# These jobs are planned once `ingest` is done, and are named after the columns that they read. The
# table is not among their inputs, or a change to any other column would run them again.


rule block:
    """Rank and screen one block of a matrix that is past the limit on cells."""
    input:
        table=missel_jobs.needs("ingest"),
    output:
        missel_jobs.file("block/{job}/kept.parquet"),
    log:
        missel_jobs.file("block/{job}/log.txt"),
    conda:
        missel_jobs.environment
    threads: 1
    resources:
        mem_mb=missel_jobs.demands.memory(cell_bytes=90),
        runtime=missel_jobs.demands.minutes(per_million=1),
    shell:
        missel_jobs.command("block")


rule gather:
    """Make one table of the features that the blocks kept, and one ranking of all."""
    input:
        table=missel_jobs.needs("ingest"),
        blocks=missel_jobs.needs("block"),
    output:
        missel_jobs.file("gather/{job}/table.parquet"),
    log:
        missel_jobs.file("gather/{job}/log.txt"),
    conda:
        missel_jobs.environment
    threads: 1
    resources:
        mem_mb=missel_jobs.demands.memory(cell_bytes=90),
        runtime=missel_jobs.demands.minutes(per_million=1),
    shell:
        missel_jobs.command("gather")


rule screen:
    """Build the design, and narrow it if it is too wide for the MLE."""
    input:
        table=missel_jobs.needs("gather"),
    output:
        missel_jobs.file("screen/{job}/screen.parquet"),
    log:
        missel_jobs.file("screen/{job}/log.txt"),
    group:
        missel_jobs.group
    conda:
        missel_jobs.environment
    threads: missel_jobs.demands.threads
    resources:
        mem_mb=missel_jobs.demands.memory(cell_bytes=48),
        runtime=missel_jobs.demands.minutes(per_million=0.4),
    shell:
        missel_jobs.command("screen")


rule mle:
    """Fit the joint model of the outcome and the incomplete columns."""
    input:
        screened=missel_jobs.needs("screen"),
    output:
        missel_jobs.file("mle/{job}/mle.parquet"),
    log:
        missel_jobs.file("mle/{job}/log.txt"),
    group:
        missel_jobs.group
    conda:
        missel_jobs.environment
    threads: missel_jobs.demands.threads
    resources:
        mem_mb=missel_jobs.demands.memory(cell_bytes=240),
        runtime=missel_jobs.demands.minutes(per_million=4),
    shell:
        missel_jobs.command("mle")


rule select:
    """Find the path of candidate models."""
    input:
        screened=missel_jobs.needs("screen"),
        fit=missel_jobs.needs("mle"),
    output:
        missel_jobs.file("select/{job}/select.parquet"),
    log:
        missel_jobs.file("select/{job}/log.txt"),
    group:
        missel_jobs.group
    conda:
        missel_jobs.environment
    threads: missel_jobs.demands.threads
    resources:
        mem_mb=missel_jobs.demands.memory(cell_bytes=240),
        runtime=missel_jobs.demands.minutes(per_million=16),
    shell:
        missel_jobs.command("select")


rule tune:
    """Score the path, choose a model and compute its final estimates."""
    input:
        screened=missel_jobs.needs("screen"),
        fit=missel_jobs.needs("mle"),
        path=missel_jobs.needs("select"),
    output:
        missel_jobs.file("tune/{job}/tune.parquet"),
    log:
        missel_jobs.file("tune/{job}/log.txt"),
    group:
        missel_jobs.group
    conda:
        missel_jobs.environment
    threads: missel_jobs.demands.threads
    resources:
        mem_mb=missel_jobs.demands.memory(cell_bytes=240),
        runtime=missel_jobs.demands.minutes(per_million=16),
    shell:
        missel_jobs.command("tune")


rule bootstrap:
    """Repeat the whole selection on one chunk of resamples."""
    input:
        table=missel_jobs.needs("gather"),
    output:
        missel_jobs.file("bootstrap/{job}/draws.parquet"),
    log:
        missel_jobs.file("bootstrap/{job}/log.txt"),
    conda:
        missel_jobs.environment
    threads: 1
    resources:
        mem_mb=missel_jobs.demands.memory(cell_bytes=240),
        runtime=missel_jobs.demands.minutes(per_million=80, least=20),
    shell:
        missel_jobs.command("bootstrap")


rule validate:
    """Repeat the whole selection without each fold of one chunk, and predict its rows."""
    input:
        table=missel_jobs.needs("gather"),
    output:
        missel_jobs.file("validate/{job}/predictions.parquet"),
    log:
        missel_jobs.file("validate/{job}/log.txt"),
    conda:
        missel_jobs.environment
    threads: 1
    resources:
        mem_mb=missel_jobs.demands.memory(cell_bytes=240),
        runtime=missel_jobs.demands.minutes(per_million=80, least=20),
    shell:
        missel_jobs.command("validate")


rule batch:
    """Run some of the analyses that a `for_each` stands for."""
    output:
        missel_jobs.file("batch/{job}/results.parquet"),
    log:
        missel_jobs.file("batch/{job}/log.txt"),
    conda:
        missel_jobs.environment
    threads: missel_jobs.demands.threads
    resources:
        mem_mb=missel_jobs.demands.memory(cell_bytes=240),
        runtime=missel_jobs.demands.minutes(per_million=40, least=15),
    shell:
        missel_jobs.command("batch")


rule impute:
    """Draw imputations from the fitted joint model."""
    input:
        table=missel_jobs.needs("ingest"),
        screened=missel_jobs.needs("screen"),
        fit=missel_jobs.needs("mle"),
    output:
        missel_jobs.file("impute/{job}/imputations.csv"),
    log:
        missel_jobs.file("impute/{job}/log.txt"),
    group:
        missel_jobs.group
    conda:
        missel_jobs.environment
    threads: missel_jobs.demands.threads
    resources:
        mem_mb=missel_jobs.demands.memory(cell_bytes=240),
        runtime=missel_jobs.demands.minutes(per_million=8),
    shell:
        missel_jobs.command("impute")


rule evaluate:
    """Measure how well the chosen model predicts the external data set."""
    input:
        table=missel_jobs.needs("ingest"),
        result=missel_jobs.needs("tune"),
    output:
        missel_jobs.file("evaluate/{job}/performance.parquet"),
    log:
        missel_jobs.file("evaluate/{job}/log.txt"),
    group:
        missel_jobs.group
    conda:
        missel_jobs.environment
    threads: missel_jobs.demands.threads
    resources:
        mem_mb=missel_jobs.demands.memory(cell_bytes=240),
        runtime=missel_jobs.demands.minutes(per_million=8),
    shell:
        missel_jobs.command("evaluate")
