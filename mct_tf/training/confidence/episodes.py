"""Draws episodes of every kind that a user may bring, as row numbers of embedded images.

`plan_episodes` chooses the sizes that the episodes of one training batch share, and `draw_episode` then chooses the
images of each. Some queries may be out of distribution (OOD), which means that they are of none of the classes.

Each episode also has a few *later queries*, which take no part in the updates. They train the network to classify new
images after the other queries, as unlabeled images, have refined the prototypes.

The shipped networks were fitted with these numbers and with this order of random draws. A change to either means that
the same command and seed give other weights.

Shapes: S examples, Q queries, L later queries, C classes.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

Option = TypeVar("Option")

# The label of an OOD query.
OOD_LABEL = -1
# The least L.
LATER_QUERIES = 6

# The relative odds of each number of classes, and of examples in a class. Small episodes are commonest, as in use.
WAYS_ODDS = {1: 1, 2: 3, 3: 2, 4: 1, 5: 6, 7: 1.5, 10: 1.5, 15: 1, 20: 1, 35: 0.3, 50: 0.2}
SHOTS_ODDS = {1: 8, 2: 2, 3: 2, 5: 4, 10: 1.5, 20: 1, 30: 0.5, 50: 0.5}
# One example cannot form a burst, so an episode with bursts has one shot with these lower odds.
ONE_SHOT_ODDS_WITH_BURSTS = 2.5
# The examples take at most this share of a class, so that images remain for the queries.
MAX_EXAMPLE_SHARE = 0.7

# The relative odds of each mix of classes among the queries:
#   equal       Every class has the same number of queries.
#   uniform     Every query is equally likely to be of any class, so the numbers differ by chance.
#   dirichlet   The classes' shares are unequal, and with "skewed" they are very unequal.
#   two, one    Only that many classes have any queries.
MIX_ODDS = {"equal": 4.5, "uniform": 1, "dirichlet": 7, "skewed": 2, "two": 1.5, "one": 2.5}
CLASSES_PRESENT_BY_MIX = {"one": 1, "two": 2}
# The concentration of the Dirichlet distribution of the shares. The higher it is, the more equal they are.
CONCENTRATION_BY_MIX = {"dirichlet": 2.0, "skewed": 0.5, "two": 30.0, "one": 30.0}

# These three bound the time and the memory of one training step. A pair is a query and a class.
MAX_QUERIES = 1000
MAX_EPISODES_PER_BATCH = 24
PAIRS_PER_BATCH = 6000
# A batch of a single episode may be larger, so that many classes can still meet many queries.
MAX_PAIRS_PER_EPISODE = 4 * PAIRS_PER_BATCH

# How often a batch or an episode has each trait. Each is common enough to be learned, and leaves many episodes without.
BURSTS_CHANCE = 0.2
UNEQUAL_SHOTS_CHANCE = 0.4
ANY_QUERY_COUNT_CHANCE = 0.3
OPEN_SET_CHANCE = 0.4
OPEN_SET_CHANCE_WITH_BURSTS = 0.6
UNANNOUNCED_OOD_CHANCE = 0.1
RELATED_OOD_CHANCE = 0.7
# A new burst of a known class looks much like OOD images, and should get the benefit of the doubt. So an episode with
# bursts keeps its OOD queries only this often.
OOD_CHANCE_WITH_BURSTS = 0.45
# A few images each of many related classes also look like new images of known classes, unless known images are there
# to compare with. So above this share, the OOD queries come from only a few classes.
MOSTLY_OOD_SHARE = 0.8
MAX_CLASSES_IF_MOSTLY_OOD = 3
# The equally likely numbers of classes from which related OOD queries come.
OOD_CLASS_COUNTS = (1, 2, 3, 5, 10, 50)

# The learned head also meets the following, which the network for names does not.
# A "long-tailed" mix replaces "skewed" this often. Its largest share is up to so many times its smallest.
LONG_TAIL_CHANCE = 0.5
MAX_LONG_TAIL_RATIO = 100
# So often, each class's examples are one burst of this range of lengths. They then look like a very compact class, and
# without such episodes the network calls every other burst of that class unknown.
EXAMPLE_BURSTS_CHANCE = 0.2
MIN_BURST_SHOTS = 2
MAX_BURST_SHOTS = 20
MAX_PLAN_ATTEMPTS = 30
# It has one later query for this many queries, and this often they come in the same mix as the queries.
QUERIES_PER_LATER_QUERY = 6
LATER_IN_MIX_CHANCE = 0.6
# A large episode has its own odds of the ways, the shots and the mix.
LARGE_WAYS_ODDS = {5: 0.5, 10: 0.5, 20: 1, 30: 1, 50: 3, 64: 3, 100: 6, 150: 1}
LARGE_SHOTS_ODDS = {1: 5, 2: 1, 3: 1, 5: 3, 10: 0.5}
LARGE_MIX_ODDS = {"equal": 4, "uniform": 1, "dirichlet": 3, "long-tailed": 3, "skewed": 0.5}
MAX_LARGE_QUERIES = 5000
MAX_LARGE_PAIRS = 400_000

# A number of rows that is larger than any image set.
ALL_ROWS = 10**6


class Plan(NamedTuple):
    """What the episodes of a training batch share."""

    shots: np.ndarray  # (C,): the number of each class's examples.
    query_count: int  # Q.
    mix: str  # A key of `MIX_ODDS`.
    open_set: bool  # Whether the network is told that there may be OOD queries.
    episode_count: int
    has_bursts: bool
    later_count: int = LATER_QUERIES  # L.
    later_in_mix: bool = False  # Whether the later queries come in the mix of the others, or from all classes alike.
    one_burst_a_class: bool = False  # Whether each class's examples are sure to be a single burst.

    @property
    def support_labels(self) -> np.ndarray:
        """The class numbers (S,) of an episode's examples."""
        return np.repeat(np.arange(len(self.shots)), self.shots)


class Episode(NamedTuple):
    """The images of one episode."""

    support_rows: np.ndarray  # (S,), class by class.
    query_rows: np.ndarray  # (Q + L,)
    query_labels: np.ndarray  # (Q + L,): a class number, or `OOD_LABEL`.


def typical_class_size(classes: Sequence[np.ndarray]) -> int:
    """Returns the median number of rows in the classes. An episode's classes have at least that many."""
    return int(np.median([len(rows) for rows in classes]))


def plan_episodes(generator: np.random.Generator, classes: Sequence[np.ndarray]) -> Plan:
    """Chooses the sizes and traits of a batch of episodes, given the rows of each class. Each has at least three."""
    class_size = typical_class_size(classes)
    usable_class_count = sum(len(rows) >= class_size for rows in classes)
    ways = _choose(generator, {count: odds for count, odds in WAYS_ODDS.items() if count <= usable_class_count})
    has_bursts = generator.random() < BURSTS_CHANCE
    shots = _choose_shots(generator, ways, class_size, has_bursts)

    # Among few classes, a batch of only one is common, and splitting it is the easiest mistake to make.
    one_class_odds = max(MIX_ODDS["one"], 20 / max(2, ways) - 2)
    mix = _choose(generator, MIX_ODDS | {"one": one_class_odds})
    query_count = _choose_query_count(generator, shots, class_size, mix)

    # Comparing the images with each other takes time however few the classes are, so at least 4 are counted.
    pairs_per_episode = (query_count + shots.sum() // 2 + LATER_QUERIES) * max(ways, 4)
    episode_count = int(np.clip(PAIRS_PER_BATCH // pairs_per_episode, 1, MAX_EPISODES_PER_BATCH))

    # With a single class, the only question is whether a query belongs to it.
    open_set_chance = OPEN_SET_CHANCE_WITH_BURSTS if has_bursts else OPEN_SET_CHANCE
    open_set = ways == 1 or generator.random() < open_set_chance
    return Plan(
        shots=shots,
        query_count=query_count,
        mix=mix,
        open_set=open_set,
        episode_count=episode_count,
        has_bursts=has_bursts,
    )


def plan_for_learned_head(generator: np.random.Generator, classes: Sequence[np.ndarray], is_large: bool) -> Plan:
    """Chooses a plan from a wider range than `plan_episodes` does. A large one has many classes or many queries."""
    plan = plan_episodes(generator, classes)
    if not is_large and generator.random() < EXAMPLE_BURSTS_CHANCE:
        plan = _plan_with_example_bursts(generator, classes) or plan
    if plan.mix == "skewed" and generator.random() < LONG_TAIL_CHANCE:
        plan = plan._replace(mix="long-tailed")
    if is_large:
        plan = _enlarge(generator, plan, classes)

    # Further later queries are taken from the queries, so that the classes need no more images.
    further_count = plan.query_count // QUERIES_PER_LATER_QUERY
    is_unequal = plan.mix not in ("equal", "uniform")
    return plan._replace(
        query_count=plan.query_count - further_count,
        later_count=plan.later_count + further_count,
        later_in_mix=is_unequal and further_count >= LATER_QUERIES and generator.random() < LATER_IN_MIX_CHANCE,
    )


def draw_episode(
    generator: np.random.Generator, plan: Plan, classes: Sequence[np.ndarray], unrelated_rows: np.ndarray
) -> Episode:
    """Chooses the images of one episode.

    Args:
        generator: The source of randomness.
        plan: The result of `plan_episodes` for these classes.
        classes: The rows of each class of one image set.
        unrelated_rows: The rows of another kind of image, from which OOD queries may come. It may be empty.
    """
    # The classes are shuffled, and then those that are too small for the plan are moved to the end.
    class_size = typical_class_size(classes)
    shuffled_classes = [classes[index] for index in generator.permutation(len(classes))]
    shuffled_classes.sort(key=lambda rows: len(rows) < class_size)

    examples = []
    candidates = []
    for label, shots in enumerate(plan.shots):
        rows = generator.permutation(shuffled_classes[label])
        examples.append(rows[:shots])
        candidates.append(rows[shots:])
    query_rows, query_labels = _choose_queries(generator, plan, candidates)

    ood_share = _choose_ood_share(generator, plan)
    unused_classes = shuffled_classes[len(plan.shots) :]
    if ood_share > MOSTLY_OOD_SHARE:
        unused_classes = unused_classes[:MAX_CLASSES_IF_MOSTLY_OOD]
    ood_rows = _ood_candidates(generator, unused_classes, unrelated_rows)
    # The queries are replaced from the end, so that the later ones get their share even if the OOD images run out.
    is_replaced = generator.random(len(query_rows)) < ood_share
    positions = np.flatnonzero(is_replaced)[::-1][: len(ood_rows)]
    query_rows[positions] = ood_rows[: len(positions)]
    query_labels[positions] = OOD_LABEL
    return Episode(support_rows=np.concatenate(examples), query_rows=query_rows, query_labels=query_labels)


def _plan_with_example_bursts(generator: np.random.Generator, classes: Sequence[np.ndarray]) -> Plan | None:
    """Returns an open-set plan with bursts and several examples of each class, or None if the set allows none."""
    for _ in range(MAX_PLAN_ATTEMPTS):
        plan = plan_episodes(generator, classes)
        if len(plan.shots) > 1 and MIN_BURST_SHOTS <= plan.shots.min() <= MAX_BURST_SHOTS:
            return plan._replace(has_bursts=True, open_set=True, one_burst_a_class=True)
    return None


def _enlarge(generator: np.random.Generator, plan: Plan, classes: Sequence[np.ndarray]) -> Plan:
    """Turns a plan into that of a single episode with many classes or many queries."""
    class_size = typical_class_size(classes)
    usable_class_count = sum(len(rows) >= class_size for rows in classes)
    fitting_odds = {count: odds for count, odds in LARGE_WAYS_ODDS.items() if count <= usable_class_count}
    ways = _choose(generator, fitting_odds or {usable_class_count: 1})
    shots = min(_choose(generator, LARGE_SHOTS_ODDS), class_size // 3)
    # A batch of only one or two classes stays as small as it was, and only gets more classes to choose from.
    if plan.mix in CLASSES_PRESENT_BY_MIX and generator.random() < 0.7:
        available = class_size - shots - LATER_QUERIES
        query_count = max(1, min(plan.query_count, available))
        return plan._replace(shots=np.full(ways, shots), query_count=query_count, episode_count=2)

    mix = _choose(generator, LARGE_MIX_ODDS)
    # If all images were used, the shares could not differ.
    usable_share = {"equal": 1, "uniform": 0.8, "dirichlet": 0.5}.get(mix, 0.3)
    most = min(usable_share * ways * (class_size - shots) - LATER_QUERIES, MAX_LARGE_QUERIES, MAX_LARGE_PAIRS / ways)
    query_count = max(1, int(most * generator.uniform(0.5, 1) ** 2))
    return plan._replace(shots=np.full(ways, shots), query_count=query_count, mix=mix, episode_count=1)


def _choose_shots(generator: np.random.Generator, ways: int, class_size: int, has_bursts: bool) -> np.ndarray:
    """Returns the number (C,) of each class's examples."""
    odds_by_shots = {shots: odds for shots, odds in SHOTS_ODDS.items() if shots <= MAX_EXAMPLE_SHARE * class_size}
    if has_bursts:
        odds_by_shots[1] = ONE_SHOT_ODDS_WITH_BURSTS
    shots = _choose(generator, odds_by_shots)
    if shots > 1 and generator.random() < UNEQUAL_SHOTS_CHANCE:
        # Each class gets from 1 to `shots`, evenly on a logarithmic scale.
        return np.round(shots ** generator.random(ways)).astype(int)
    return np.full(ways, shots)


def _choose_query_count(generator: np.random.Generator, shots: np.ndarray, class_size: int, mix: str) -> int:
    """Returns Q. It is usually near 15 for each class, as in the benchmarks, and sometimes of any size."""
    ways = len(shots)
    classes_present = min(ways, CLASSES_PRESENT_BY_MIX.get(mix, ways))
    available = classes_present * (class_size - shots.max() - LATER_QUERIES / ways)
    if mix in ("dirichlet", "skewed"):
        # If all images were used, the shares could not differ.
        available *= 0.8

    usual_count = 15 * np.clip(ways, 4, 8)
    wanted = generator.lognormal(np.log(usual_count), 0.7)
    if generator.random() < ANY_QUERY_COUNT_CHANCE:
        wanted = (MAX_QUERIES + 1) ** generator.random()
    return int(max(1, min(wanted, available, MAX_QUERIES, MAX_PAIRS_PER_EPISODE // ways)))


def _choose_queries(
    generator: np.random.Generator, plan: Plan, candidates: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the rows (Q + L,) and the labels (Q + L,) of the queries, given the unused rows of each class."""
    class_sizes = [len(rows) for rows in candidates]
    rows = np.concatenate(candidates)
    labels = np.repeat(np.arange(len(candidates)), class_sizes)
    arrival_times = _arrival_times(generator, plan.mix, class_sizes)

    if plan.later_in_mix:
        chosen = generator.permutation(np.argsort(arrival_times)[: plan.query_count + plan.later_count])
        return rows[chosen], labels[chosen]

    # New images need not come in the same mix as the unlabeled ones.
    later = generator.integers(len(rows), size=plan.later_count)
    arrival_times[later] = np.inf
    earliest = np.argsort(arrival_times)[: plan.query_count]
    chosen = np.concatenate([generator.permutation(earliest), later])
    return rows[chosen], labels[chosen]


def _arrival_times(generator: np.random.Generator, mix: str, class_sizes: Sequence[int]) -> np.ndarray:
    """Returns a time for each image, class by class. The images with the earliest times become the queries.

    A class with twice the share sends its images twice as often. When it runs out, the other classes fill its place.
    """
    ways = len(class_sizes)
    shares = np.ones(ways)
    if mix in CONCENTRATION_BY_MIX:
        # The small addition keeps a share from being zero.
        shares = generator.dirichlet(np.full(ways, CONCENTRATION_BY_MIX[mix])) + 1e-6
    if mix == "long-tailed":
        shares = generator.permutation(generator.uniform(5, MAX_LONG_TAIL_RATIO) ** np.linspace(0, -1, ways))
    if mix in CLASSES_PRESENT_BY_MIX:
        absent_classes = generator.permutation(ways)[CLASSES_PRESENT_BY_MIX[mix] :]
        shares[absent_classes] = 1e-9

    times = []
    for size, share in zip(class_sizes, shares, strict=True):
        if mix == "uniform":
            gaps = generator.exponential(size=size)
        else:
            # The gaps are regular, but for a little noise that breaks ties between the classes.
            gaps = generator.uniform(0.99, 1.01, size)
        times.append(np.cumsum(gaps) / share)
    return np.concatenate(times)


def _choose_ood_share(generator: np.random.Generator, plan: Plan) -> float:
    """Returns the chance that each query of an episode is replaced by an OOD image."""
    if plan.open_set:
        some = generator.uniform(0, 0.55)
        most = generator.uniform(0.55, 1)
        share = generator.choice([0, some, most, 1], p=[0.25, 0.62, 0.06, 0.07])
    else:
        # A user who expects no OOD images may still have a few.
        few = generator.uniform(0, 0.3)
        share = few if generator.random() < UNANNOUNCED_OOD_CHANCE else 0.0
    if plan.has_bursts and generator.random() >= OOD_CHANCE_WITH_BURSTS:
        return 0.0
    return share


def _ood_candidates(
    generator: np.random.Generator, unused_classes: Sequence[np.ndarray], unrelated_rows: np.ndarray
) -> np.ndarray:
    """Returns shuffled rows, either of some other classes of the same image set or of another kind of image."""
    if unused_classes and (len(unrelated_rows) == 0 or generator.random() < RELATED_OOD_CHANCE):
        class_count = generator.choice(OOD_CLASS_COUNTS)
        return generator.permutation(np.concatenate(unused_classes[:class_count]))
    # The rows lie class by class, so a short run of them, from a random start, holds only a few classes.
    rotated_rows = np.roll(unrelated_rows, generator.integers(ALL_ROWS))
    run_length = generator.choice([100, ALL_ROWS])
    return generator.permutation(rotated_rows[:run_length])


def _choose(generator: np.random.Generator, odds_by_option: Mapping[Option, float]) -> Option:
    """Returns a random option, with a probability that is proportional to its odds."""
    options = list(odds_by_option)
    probabilities = np.array(list(odds_by_option.values())) / sum(odds_by_option.values())
    return options[generator.choice(len(options), p=probabilities)]
