"""The settings of a model and a run that belong to no group of their own. Nothing heavy loads."""

from hummock.settings import Key
from hummock.values import bounded, choice, count, date, flag, label, positive, several, text, word_or

CALENDARS = (
    "standard",
    "gregorian",
    "proleptic_gregorian",
    "julian",
    "noleap",
    "365_day",
    "all_leap",
    "366_day",
    "360_day",
)

OPEN_BOUNDARIES = Key(
    several(label), "the tags of open boundaries, as a short form of [boundary.TAG]", example=["east"]
)
START = Key(
    date,
    "the date at time 0 (unset: initial.run's last, the forcing's first, or 2000-01-01)",
    example="2022-12-01 06:00",
)
CALENDAR = Key(choice(*CALENDARS), "a CF calendar (unset: the forcing's, else standard)", example="noleap")
TIME_STEP = Key(positive("time"), "the step of the output, the coupling and model.step()", "10 min")
SUBSTEPS = Key(
    word_or("auto", "auto", count),
    '"auto", or a number of equal parts of each step (unset: "auto" with the default solver, else 1)',
    example="auto",
)
DURATION = Key(bounded("time", 0), "the length of the whole run", "1 d")
TRANSPORT = Key(flag, "whether the ice and its tracers move", True)
THERMODYNAMICS = Key(flag, "whether the ice grows and melts", False)
PER_ICE_AREA = Key(
    flag, "it is the floes' thickness, so multiply it by A (unset: by what the files say)", example=True
)
INITIAL_RUN = Key(
    text,
    "an earlier run's folder, whose last record gives the ice and its velocity",
    example="output/spin-up",
)
OUTPUT_EVERY = Key(
    word_or("never", None, positive("time")),
    "model time between records; the first and last are always written",
    "never",
)
CHECKPOINT_EVERY = Key(
    word_or("never", None, positive("time")),
    "model time between checkpoints; there is always one at the end",
    "never",
)
