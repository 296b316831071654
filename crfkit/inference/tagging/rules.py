"""The scores of a chain's transitions."""

from functools import cached_property

import numpy as np

from crfkit.inference.vectors import LANES

Array = np.ndarray


class ChainRules:
    """The scores of going from one state to the next, and of starting and stopping. -inf forbids.

    Attributes:
        transitions: float64 [1, states, states], or [tokens, states, states] with the transition into each token.
        ends: float64 [2, states]: of a sequence's first state, and of its last.
    """

    def __init__(self, transitions: Array, ends: Array) -> None:
        self.transitions = transitions
        self.ends = ends

    @classmethod
    def of_grid(cls, grid: Array) -> "ChainRules":
        """From a square grid whose last row is the start and whose last column is the stop."""
        return cls(grid[None, :-1, :-1].astype(np.float64), np.array([grid[-1, :-1], grid[:-1, -1]], np.float64))

    def plus(self, by_token: Array) -> "ChainRules":
        """With a score added for each transition into each token."""
        return ChainRules(self.transitions + by_token, self.ends)

    def of_tokens(self, tokens: slice) -> "ChainRules":
        """For some of the tokens."""
        return self if len(self.transitions) == 1 else ChainRules(self.transitions[tokens], self.ends)

    def into(self, token: int) -> Array:
        """The matrix of the transitions into a token."""
        return self.transitions[token if len(self.transitions) > 1 else 0]

    @cached_property
    def exponentiated(self) -> tuple[Array, Array]:
        """exp(transitions - shifts), and the shifts, which bring each matrix's highest score to 0."""
        shifts = np.nan_to_num(self.transitions.max(axis=(1, 2)), neginf=0)
        return np.exp(self.transitions - shifts[:, None, None]), shifts

    @cached_property
    def padded(self) -> Array:
        """The transitions, with each row filled up to whole vectors."""
        n_matrices, n_states, _ = self.transitions.shape
        padded = np.zeros((n_matrices, n_states, n_states + -n_states % LANES))
        padded[:, :, :n_states] = self.transitions
        return padded
