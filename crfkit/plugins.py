"""The names that plugins are written with. docs/plugins.md explains them."""

from crfkit.corpus.alignment import Cutter, Marked
from crfkit.corpus.corpus import Column, Corpus
from crfkit.corpus.documents import Document
from crfkit.corpus.reader import Reader
from crfkit.corpus.source import Source
from crfkit.features.base import ContextExtractor, Observed, TrainedExtractor
from crfkit.features.segment.base import SegmentExtractor
from crfkit.models.base import Batch, Decoding, Loss, Model, ModelType, Task
from crfkit.models.general.crf import GeneralCrf
from crfkit.models.general.templates import Template, offsets
from crfkit.registry import features, models, readers, trainers
from crfkit.resources import Resource
from crfkit.state import State
from crfkit.trainers.trainer import Objective, Step, Trainer

__all__ = [
    "Batch", "Column", "ContextExtractor", "Corpus", "Cutter", "Decoding", "Document", "GeneralCrf", "Loss", "Marked",
    "Model", "ModelType", "Objective", "Observed", "Reader", "Resource", "SegmentExtractor", "Source", "State", "Step",
    "Task", "Template", "TrainedExtractor", "Trainer", "features", "models", "offsets", "readers", "trainers",
]  # fmt: skip
