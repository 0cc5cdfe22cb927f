"""The default on real tables, with no option but the outcome: what it refuses, selects and warns of."""

import sys
import time
from dataclasses import dataclass, field

import missel
from missel.options.data import TableOptions
from missel.tables.read import read_example

# An example, its outcome, and then its identifiers.
TABLES = """
modeldata/ames Sale_Price
openintro/loans_full_schema interest_rate
sampleSelection/nlswork ln_wage idcode
AER/Affairs affairs
AER/CASchools read district school
AER/CPS1985 wage
AER/CreditCard card
AER/DoctorVisits visits
AER/HMDA deny
AER/HousePrices price
AER/PhDPublications articles
AER/SwissLabor participation
AER/TeachingRatings eval prof
boot/melanoma thickness
boot/urine r
carData/Chile statusquo
carData/Cowles volunteer
carData/Davis weight
carData/Mroz lfp
carData/Prestige prestige
carData/Salaries salary
carData/SLID wages
carData/TitanicSurvival survived
carData/UN infantMortality
causaldata/nhefs wt82_71 seqn
COUNT/medpar died provnum
DAAG/ais hg
DAAG/possum totlngth case
datasets/airquality Ozone
datasets/ChickWeight weight Chick
datasets/mtcars mpg
datasets/swiss Fertility
Ecdat/Computers price
HSAUR/BtheB bdi.2m
ISLR/Auto mpg name
ISLR/Carseats Sales
ISLR/College Grad.Rate
ISLR/Credit Balance ID
ISLR/Default default
ISLR/Hitters Salary
ISLR/Wage wage
KMsurv/burn D3 Obs
lme4/sleepstudy Reaction Subject
MASS/biopsy class ID
MASS/birthwt low
MASS/Boston medv
MASS/Cars93 Price Model Make
MASS/Pima.tr2 type
MASS/survey Height
medicaldata/indo_rct outcome id
medicaldata/licorice_gargle pacu30min_throatPain
medicaldata/smartpill GE.Time
modeldata/attrition Attrition
modeldata/credit_data Status
modeldata/stackoverflow Remote
mosaicData/Galton height family
mosaicData/Gestation wt id
mosaicData/HELPrct cesd id
mosaicData/SaratogaHouses price
mosaicData/Whickham outcome
openintro/births14 weight
palmerpenguins/penguins body_mass_g
psych/sat.act ACT
Stat2Data/ICU Survive ID
survival/cancer status
survival/colon status id
survival/gbsg status pid
survival/pbc bili id
vcd/Arthritis Age ID
wooldridge/bwght bwght
"""


@dataclass
class Run:
    table: str
    outcome: str
    shape: tuple[int, int]
    seconds: float = 0.0
    failure: str = ""
    identifiers: list[str] = field(default_factory=list)
    """Those that were selected."""
    warnings: list[str] = field(default_factory=list)


def run(name: str, outcome: str, *identifiers: str) -> Run:
    table = read_example(name, TableOptions())
    found, start = Run(name, outcome, table.shape), time.process_time()
    try:
        chosen = missel.select_variables(table, outcome)
        found.identifiers = [name for name in identifiers if name in chosen.selected]
        found.warnings = chosen.warnings
    except Exception as error:
        found.failure = f"{type(error).__name__}: {error}"
    found.seconds = time.process_time() - start
    print(found, file=sys.stderr, flush=True)
    return found
