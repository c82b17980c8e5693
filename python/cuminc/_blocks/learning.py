"""The design of a scanned cohort, from the survey and any further passes that its bases need."""

import ast
from dataclasses import dataclass, field

import numpy as np

from cuminc._blocks.partitions import Partitions, Place
from cuminc._blocks.reading import Reader
from cuminc._blocks.spread import SeenInCells, Spread, TooCoarseError
from cuminc._blocks.survey import Survey
from cuminc._blocks.terms import Answers, Questions, waiting_calls
from cuminc._data.frames import Frame
from cuminc._design.bases import sums_to_one
from cuminc._design.design import Design, Recipe
from cuminc._design.expressions import Evaluator, State, function_name, learn_from, parse
from cuminc._design.factors import Declared


@dataclass(frozen=True)
class _QuestionsJob:
    reader: Reader
    questions: Questions
    #: If so, no other columns are needed to tell which rows are in use.
    uses_all_rows: bool

    @property
    def columns(self) -> list[str]:
        if not self.uses_all_rows:
            return self.reader.columns
        return Recipe([self.questions.factors]).variables()

    def run(self, frame: Frame, place: Place) -> Answers | None:
        if self.uses_all_rows:
            return self.questions.ask(frame)
        rows, _ = self.reader.read(frame)
        return None if rows is None else self.questions.ask(rows.frame)

    @staticmethod
    def add(left: Answers, right: Answers) -> Answers:
        return left + right


@dataclass
class _Learner:
    """Each round lets all calls learn that can, and makes one pass for the others."""

    partitions: Partitions
    reader: Reader
    found: Survey
    threads: int
    state: State = field(default_factory=dict)
    #: By call: what is known of its values, and the places of the cells that are too coarse.
    spreads: dict[str, Spread] = field(default_factory=dict)
    coarse: dict[str, np.ndarray] = field(default_factory=dict)
    #: The calls that give a basis whose columns do not sum to 1.
    incomplete: set[str] = field(default_factory=set)

    def learn(self, factors: list[Declared]) -> Answers:
        """Fill the state, and return the levels of all factors."""
        answers = self.found.answers
        levels = dict(answers.levels)
        waiting = [part for part in factors if part.factor.learns]
        while waiting:
            self._take_in(answers)
            for part in waiting:
                for call in waiting_calls(part.factor, self.state):
                    self._try(call)
            waiting = [
                part
                for part in waiting
                if waiting_calls(part.factor, self.state) or _may_have_levels(part)
            ]
            if waiting:
                answers = self._ask(waiting)
                levels |= answers.levels
                waiting = [part for part in waiting if waiting_calls(part.factor, self.state)]
        return Answers(levels)

    def _take_in(self, answers: Answers) -> None:
        for text, spread in answers.spreads.items():
            if text in self.coarse:
                cells, distinct = self.spreads[text]
                spread = Spread(cells.refined(self.coarse.pop(text), spread.cells), distinct)
            if spread.cells.count.sum() != self.found.n_rows:
                raise self.partitions.changed()
            self.spreads[text] = spread

    def _try(self, call: ast.Call) -> None:
        text = ast.unparse(call)
        if text not in self.spreads:
            return
        try:
            self.state[text], result = learn_from(call, SeenInCells.of(self.spreads[text], text))
        except TooCoarseError as error:
            self.coarse[text] = error.places
            return
        if isinstance(result, dict) and not sums_to_one(result):
            self.incomplete.add(text)

    def _ask(self, factors: list[Declared]) -> Answers:
        intervals = {
            text: (self.spreads[text].cells.low[places], self.spreads[text].cells.high[places])
            for text, places in self.coarse.items()
        }
        questions = Questions(factors, self.state, intervals)
        job = _QuestionsJob(self.reader, questions, self.found.n_read == self.found.n_rows)
        if (answers := self.partitions.fold(job, self.threads, "finding knots")) is None:
            raise self.partitions.changed()
        return answers


def _may_have_levels(part: Declared) -> bool:
    """Of a factor that learns. Only ``where`` makes text from numbers."""
    nodes = ast.walk(parse(part.factor.expression or ""))
    return part.categorical or any(function_name(node) == "where" for node in nodes)


def learn_design(
    partitions: Partitions, reader: Reader, recipe: Recipe, found: Survey, threads: int
) -> Design:
    declared = {part.key: part for term in recipe.terms for part in term}
    learner = _Learner(partitions, reader, found, threads)
    answers = learner.learn(list(declared.values()))
    factors = {key: answers.factor(part, found.n_rows) for key, part in declared.items()}
    frame = found.sample.pieces[0].frame
    evaluate = Evaluator(frame, learner.state, learning=True, incomplete=learner.incomplete)
    return recipe.learn(frame, factors, reader.role("strata"), evaluate=evaluate)[0]
