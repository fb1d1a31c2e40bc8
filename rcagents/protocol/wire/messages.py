"""The schema of every message. Agents appear by number, never by name."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

MOST_RANGES = 64  # in a request, which must fit the smallest packet
MOST_NAMED = 32  # agents in a heartbeat, which goes to every agent

Count = Annotated[int, Field(ge=0, lt=2**62)]
Span = Annotated[list[Count], Field(min_length=2, max_length=2)]  # the first, and one past the last
Token = Annotated[str, Field(max_length=64)]
Key = Annotated[bytes, Field(min_length=32, max_length=32)]
Numbers = Annotated[dict[Token, float], Field(max_length=128)]


class Message(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, defer_build=True)


# Between neighbours. Steps count the exchanges of a term, and are the same at every agent.


class Part(Message):
    """A step's packed value, or else the bytes from `at` on of one that is `of` bytes long."""

    type: Literal["part"] = "part"
    term: Count
    step: Count
    data: bytes
    at: Count = 0
    of: Count | None = None
    again: bool = False


class Mark(Message):
    """All values up to `step` were sent before this, the sender's `number`th mark of the term."""

    type: Literal["mark"] = "mark"
    term: Count
    step: Annotated[int, Field(ge=-1)]
    number: Count


class Want(Message):
    """Send these bytes of a value; with none, its beginning. They were still missing at `mark`."""

    type: Literal["want"] = "want"
    term: Count
    step: Count
    ranges: Annotated[list[Span], Field(max_length=MOST_RANGES)]
    mark: Count | None


# From the coordinator. Command `index` + 1 is given once every agent has reported on `index`.


class Order(Message):
    term: Count
    index: Count


class RollCall(Order):
    """Opens a term: everyone drops what they are doing and says which checkpoints they hold."""

    type: Literal["roll-call"] = "roll-call"
    edition: Count = 0  # which of a deployment's runs this is
    again: bool = False  # it starts from the result of the one before


class Roster(Order):
    """The next agents' lasting and fresh public keys, in the order of their numbers."""

    type: Literal["roster"] = "roster"
    offers: bytes


class Declare(Order):
    """Say what secure aggregation needs to know of the site, or refuse to take part."""

    type: Literal["declare"] = "declare"


class Join(Order):
    """Go back to `checkpoint`, or to the beginning, and prove that each neighbour is reached."""

    type: Literal["join"] = "join"
    absent: list[Count]
    checkpoint: Count | None
    packet_limit: Annotated[int, Field(ge=1024)]
    masked: bool = False


class Greet(Order):
    """Under encryption, where `Join` only hands out keys: prove that each neighbour is reached."""

    type: Literal["greet"] = "greet"


class Agree(Order):
    """Begin an epoch. `core.site.Stage` explains `fresh` and `trial`."""

    type: Literal["agree"] = "agree"
    terms: Numbers
    same_graph: bool
    fresh: bool = False
    trial: bool = False


class Grant(Order):
    """Adapt to `totals`, if any, then make rounds up to `until`, the last with `effort`."""

    type: Literal["grant"] = "grant"
    until: Count
    effort: Literal["none", "estimate", "prove"]
    review: bool
    totals: Numbers | None


class Save(Order):
    """Write a checkpoint, and delete the older ones not in `keep`."""

    type: Literal["save"] = "save"
    checkpoint: Count
    keep: list[Count]


class Evaluate(Order):
    """Average the iterates, and report on the average."""

    type: Literal["evaluate"] = "evaluate"


class Finish(Order):
    """Save the results. `summary` leaves out whatever grows with the number of agents."""

    type: Literal["finish"] = "finish"
    summary: dict[str, Any]


class Beat(Order):
    """The coordinator lives, is at this command, and has not heard lately from `quiet`.

    All heartbeats are to be `pause` seconds apart. With `busy`, someone is at work.
    """

    type: Literal["beat"] = "beat"
    quiet: Annotated[list[Count], Field(max_length=MOST_NAMED)]
    pause: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 0.0
    busy: bool = False
    edition: Count = 0
    round: Count = 0
    gap: float | None = None


class Release(Order):
    """Stop with this exit status."""

    type: Literal["release"] = "release"
    status: Literal[0, 2, 3, 130]
    reason: str = ""


Command = RollCall | Roster | Declare | Join | Greet | Agree | Grant | Save | Evaluate | Finish


# To the coordinator. A process draws a new `life` each time it starts.


class Status(Message):
    """A sign of life: working on command `index`, or waiting for the roll call (-1).

    A heartbeat also stands for the next `beside` agents, which share its line.
    """

    type: Literal["status"] = "status"
    term: Count
    index: Annotated[int, Field(ge=-1)]
    life: Count
    beside: Count = 0
    slow: bool = False
    busy: bool = False


class Report(Message):
    """Command `index` is done. `counts` are tallies since the term began."""

    type: Literal["report"] = "report"
    term: Count
    index: Count
    life: Count
    scalars: Numbers
    counts: Numbers


class Hello(Message):
    """The answer to a roll call."""

    type: Literal["hello"] = "hello"
    term: Count
    index: Literal[0] = 0
    life: Count
    digest: Token
    checkpoints: Annotated[list[Count], Field(max_length=8)]
    packet_limit: Annotated[int, Field(ge=1024)]
    timeout: Annotated[float, Field(gt=0)]
    offer: Annotated[bytes, Field(max_length=64)] = b""  # its keys for the roster


class Failure(Message):
    """The agent cannot go on. `reason` is ours, never the text of a user's error or data."""

    type: Literal["failure"] = "failure"
    term: Count
    status: Literal[2, 3]
    reason: Annotated[str, Field(max_length=500)]


class Bye(Message):
    type: Literal["bye"] = "bye"


# To whoever else may be using one's own name.


class Claim(Message):
    """Process `life` has held the name for `age` seconds; process `evicts`, if any, must leave."""

    type: Literal["claim"] = "claim"
    life: Count
    age: float
    evicts: Count | None = None


# Between an agent and the coordinator, and in clear even where all else is sealed.


class Greeting(Message):
    pass


class KeyRequest(Greeting):
    """The coordinator could not read the agent, which is to knock."""

    type: Literal["key-request"] = "key-request"


class Knock(Greeting):
    type: Literal["knock"] = "knock"
    key: Key
    fresh: Key


class Welcome(Greeting):
    """`sealed` holds the key of the broadcasts, and how many there have been."""

    type: Literal["welcome"] = "welcome"
    key: Key
    fresh: Key
    sealed: bytes


class KeyRefusal(Greeting):
    """The knock with this `fresh` key came with another lasting one than is pinned."""

    type: Literal["key-refusal"] = "key-refusal"
    fresh: Key


AnyMessage = Annotated[
    Part
    | Mark
    | Want
    | Command
    | Beat
    | Release
    | Status
    | Report
    | Hello
    | Failure
    | Bye
    | Claim
    | KeyRequest
    | Knock
    | Welcome
    | KeyRefusal,
    Field(discriminator="type"),
]
