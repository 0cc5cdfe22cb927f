# ingest ─┬─ profile ───────────────────────────┐
#         └─ screen ─ mle ─ select ─ tune ─ report
#
# `snakemake --cores 2` analyses config/config.yaml, or the file given with --configfile.
# Each job works in results/.work/<rule>/<job>, where <job> ends in a hash of its options, its code
# and its inputs. The last job of an analysis links the files into results/<dataset>/<analysis>.
from snakemake.exceptions import WorkflowError
from snakemake.utils import min_version

from missel.messages import InputError
from missel.pipeline.run.workflow import Jobs

min_version("9.27.0")

try:
    jobs = Jobs(config, workflow.config_settings)
except InputError as mistake:
    raise WorkflowError(str(mistake)) from None

# Jobs run in the Python that started Snakemake. In a checkout, this file describes it.
ENVIRONMENT = None if jobs.launched else "../environment.yml"


wildcard_constraints:
    job=r"\w*-[0-9a-f]+",


include: "rules/data.smk"
include: "rules/selection.smk"
include: "rules/studies.smk"
include: "rules/reports.smk"


rule all:
    default_target: True
    input:
        jobs.everything(workflow.is_main_process),


onstart:
    jobs.start()


onerror:
    jobs.fail()
