# ingest ─┬─ profile ───────────────────────────┐
#         └─ screen ─ mle ─ select ─ tune ─ report
#
# `snakemake --cores 2` analyses config/config.yaml, or the file given with --configfile.
# docs/workflow.md shows it as a module of another workflow.
# Each job works in results/.work/<rule>/<job>, where <job> ends in a hash of its options, its code
# and its inputs. The last job of an analysis links the files into results/<dataset>/<analysis>.
import sys

from snakemake.utils import min_version

min_version("9.27.0")

# A checkout that is not installed brings its own library.
sys.path.append(str(workflow.current_basedir.join("lib").get_path_or_uri(secret_free=True)))

from missel.pipeline.run.workflow import Jobs

missel_jobs = Jobs.of(workflow, config, checkpoints)


rule:
    name:
        missel_jobs.all
    input:
        missel_jobs.index,


include: "rules/data.smk"
include: "rules/selection.smk"
include: "rules/studies.smk"
include: "rules/reports.smk"


missel_jobs.leave_default_target()
