"""Writing down one person's move: in their row, in the sums over the rows, and in the logs."""

from typing import NamedTuple

from abm.compiling import helper, unsigned
from abm.population.log import NO_FLOW, Entries, Move, add_entry
from abm.population.people import People
from ode.arrays import Array, Floats


class Books(NamedTuple):
    """What must stay true of the people. The last four are empty where nobody reads them."""

    states: int  # how many are real
    counts: Floats
    draws: Floats  # susceptibility and infectiousness, summed by cell and state
    agent_class: Array
    class_tally: Floats
    log: Entries


@helper
def book_move(
    books: Books, people: People, tally: Floats, move: Move, before: tuple[int, int], column: int, now: float
) -> None:
    """Move someone from the cell and state `before`, and count that in a column of the record."""
    person, counted, present = unsigned(move.row), move.flow != NO_FLOW, before[1] < books.states
    old, new = (unsigned(before[0]), unsigned(before[1])), (unsigned(move.cell), unsigned(move.state))
    people.state[person] = move.state
    if move.cell != before[0]:
        people.cell[person] = move.cell
    books.counts[old] -= present
    books.counts[new] += 1
    tally[old[0], unsigned(column)] += counted
    add_entry(books.log, now, move)
    if len(books.draws):
        for kind, value in enumerate((people.susceptibility[person], people.infectiousness[person])):
            books.draws[kind, old[0], old[1]] -= value
            books.draws[kind, new[0], new[1]] += value
    if len(books.agent_class):
        own = books.class_tally[books.agent_class[person]]
        own[old[0], column] += counted
        if present:
            own[old] -= 1
        if move.state < books.states:
            own[new] += 1
